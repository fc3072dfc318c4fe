// Written by harjax. It labels the samples of a sensor, and prints each change of label.
#include <model.h>

static {{ name }}_state state;
static {{ name }}_label label;
static int shown = -1;
static unsigned long due;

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

void setup() {
  Serial.begin(115200);
  {{ name }}_reset(&state);
  due = micros();
}

void loop() {
  if ((long)(micros() - due) < 0) return;
  due += (unsigned long)(1e6f / {{ NAME }}_RATE);
  float sample[{{ NAME }}_CHANNELS];
  read_sensor(sample);
  if ({{ name }}_push(&state, sample, &label)) show();
{% if unit.fills_recording %}
  if (Serial.read() == '\n') {  // Enter ends the take
    shown = -1;
    while ({{ name }}_flush(&state, &label)) show();
  }
{% endif %}
}
