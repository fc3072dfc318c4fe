/* Written by harjax. It reads rows of channels with no header, and prints the CSV that `harjax stream` does.
 *
 *   cc -std=c99 model.c example.c -lm && ./a.out < recording.csv
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "{{ header }}"

#define LONGEST_LINE {{ 200 + 40 * channel_count }}

{% if label_cells %}
/* The labels as cells of a CSV. */
static const char *const cells[] = { {{ label_cells | map("text") | join(", ") }} };

{% endif %}
static {{ name }}_state state;
static {{ name }}_label label;
static char line[LONGEST_LINE];

/* Print up to four decimals, and at least one. */
static void print_number(double value, char end) {
  char text[40];
  int length = snprintf(text, sizeof text, "%.4f", value);
  while (text[length - 1] == '0' && text[length - 2] != '.') length--;
  printf("%.*s%c", length, text, end);
}

/* Print a row for each of the label's samples that has arrived. */
static void print_rows(uint64_t arrived) {
  for (; label.count && label.first < arrived; label.first++, label.count--) {
    print_number((double)label.first / {{ "%r" % rate }}, ',');
{% if "number" in blocks %}
    printf("%.6g,%.6g,%.6g\n", (double)label.value, (double)label.low, (double)label.high);
{% else %}
    printf("%s,", cells[label.label]);
    print_number(label.confidence, '\n');
{% endif %}
  }
}

static int parse(const char *text, float *sample) {
  const char *separators = " \t,;\r\n";
  for (int c = 0; c < {{ NAME }}_CHANNELS; c++) {
    char *end;
    double value = strtod(text, &end);
    if (end == text || !(value > -1e30 && value < 1e30)) return 0;
    sample[c] = (float)value;
    text = end + strspn(end, " ");
    if (*text && strchr(separators, *text)) text++;
  }
  return !text[strspn(text, separators)];
}

int main(void) {
  float sample[{{ NAME }}_CHANNELS];
  uint64_t arrived = 0;
  unsigned long skipped = 0;
  {{ name }}_reset(&state);
  puts("time,{{ "value,low,high" if "number" in blocks else "label,confidence" }}");
  while (fgets(line, sizeof line, stdin)) {
    int whole = strchr(line, '\n') || feof(stdin);
    while (!strchr(line, '\n') && !feof(stdin) && fgets(line, sizeof line, stdin)) continue;
    if (whole && parse(line + 3 * !strncmp(line, "\357\273\277", 3), sample)) {
      {{ name }}_label next;
      if ({{ name }}_push(&state, sample, &next)) label = next;
      print_rows(++arrived);
    } else if (line[strspn(line, " \t\r\n")]) {
      skipped++;
    }
  }
  while ({{ name }}_flush(&state, &label)) print_rows(arrived);
  if (skipped) fprintf(stderr, "Lines that held no sample of %d numbers: %lu.\n", {{ NAME }}_CHANNELS, skipped);
  return skipped && !arrived;
}
