/* What JavaScript calls. Each stream has its own instance of the module, so one state is enough. */
#include "{{ header }}"

#define EXPORTED(called) __attribute__((export_name(#called)))
#define ROWS 256

static {{ name }}_state state;
static {{ name }}_label label;
static float rows[ROWS][{{ NAME }}_CHANNELS];
static double answer[7 + {{ NAME }}_CLASSES]; /* first, count, label, confidence, value, low, high, probabilities */

static void give(void) {
  answer[0] = (double)label.first;
  answer[1] = label.count;
  answer[2] = label.label;
  answer[3] = label.confidence;
{% if "number" in blocks %}
  answer[4] = label.value;
  answer[5] = label.low;
  answer[6] = label.high;
{% endif %}
  for (int k = 0; k < {{ NAME }}_CLASSES; k++) answer[7 + k] = label.probabilities[k];
}

EXPORTED(rows) float *rows_address(void) { return rows[0]; }
EXPORTED(answer) double *answer_address(void) { return answer; }
EXPORTED(reset) void reset(void) { {{ name }}_reset(&state); }

/* Take the rows from `first` up to `stop`, until one gives a label. Return that row, or -1. */
EXPORTED(push) int push(int first, int stop) {
  for (int row = first; row < stop && row < ROWS; row++) {
    if ({{ name }}_push(&state, rows[row], &label)) {
      give();
      return row;
    }
  }
  return -1;
}

EXPORTED(flush) int flush(void) {
  if (!{{ name }}_flush(&state, &label)) return 0;
  give();
  return 1;
}
