// Written by harjax. It labels the samples of a sensor, and prints each change of label.
#include <{{ header }}>

static {{ name }}_state state;
static {{ name }}_label label;
static int shown = -1;
static const unsigned long period = (unsigned long)(1e6f / {{ NAME }}_RATE + 0.5f);  // in microseconds
static unsigned long due;
static unsigned long missed;  // samples, since that was last said
static unsigned long said;
static float before[{{ NAME }}_CHANNELS];

// Put your sensor's values here, in the order of {{ name }}_channel_names and in the units of the training data.
static void read_sensor(float *sample) {
  for (int c = 0; c < {{ NAME }}_CHANNELS; c++) sample[c] = 0;
}

static void show() {
{% if "number" in blocks %}
  Serial.println(label.value);
{% elif "moments" in blocks %}
  Serial.println({{ name }}_label_names[label.label]);
{% else %}
  if (label.label != shown) Serial.println({{ name }}_label_names[label.label]);
{% endif %}
  shown = label.label;
}

// Say once a second at most that samples were missed, since printing takes time too.
static void report_missed() {
  if (!missed || micros() - said < 1000000UL) return;
  Serial.print("The board cannot keep up. Samples missed: ");
  Serial.println(missed);
  missed = 0;
  said = micros();
}

void setup() {
  Serial.begin(115200);
  {{ name }}_reset(&state);
  due = micros();
}

void loop() {
  if ((long)(micros() - due) < 0) return;
  unsigned long steps = (micros() - due) / period + 1;
  due += steps * period;
  missed += steps - 1;
  float now[{{ NAME }}_CHANNELS];
  read_sensor(now);

  // The samples of a short delay are interpolated, so that the rate holds. After a long one the model begins anew.
  if (steps * period > 500000UL && steps > 1) {
    {{ name }}_reset(&state);
    steps = 1;
  }
  for (; steps; steps--) {
    for (int c = 0; c < {{ NAME }}_CHANNELS; c++) before[c] += (now[c] - before[c]) / steps;
    if ({{ name }}_push(&state, before, &label)) show();
  }
  report_missed();
{% if unit.fills_recording %}
  if (Serial.read() == '\n') {  // Enter ends the take
    shown = -1;
    while ({{ name }}_flush(&state, &label)) show();
  }
{% endif %}
}
