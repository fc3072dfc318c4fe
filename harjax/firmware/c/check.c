/* Labels recordings for the export's check. Each is a count and its samples; each label leaves as four floats. */
#include <stdio.h>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "{{ header }}"

static {{ name }}_state state;
static {{ name }}_label label;

static void give(float recording) {
  float row[4];
  row[0] = recording;
  row[1] = (float)label.first;
  row[2] = (float)label.label;
  row[3] = label.{{ "value" if "number" in blocks else "confidence" }};
  fwrite(row, sizeof row, 1, stdout);
}

int main(void) {
  float count, sample[{{ NAME }}_CHANNELS];
#ifdef _WIN32
  _setmode(0, _O_BINARY);
  _setmode(1, _O_BINARY);
#endif
  {{ name }}_reset(&state);
  for (float recording = 0; fread(&count, sizeof count, 1, stdin); recording++) {
    for (; count > 0 && fread(sample, sizeof sample, 1, stdin); count--)
      if ({{ name }}_push(&state, sample, &label)) give(recording);
    while ({{ name }}_flush(&state, &label)) give(recording);
  }
  return 0;
}
