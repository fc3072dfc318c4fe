/* Noticing motion unlike any that was taught. A description has each sensor's movement, its pace, and a frozen flag. */
#define DESCRIPTION (2 * SENSORS + 1)

/* `sums` has four values for each channel: its mean, its squares about that, its squared changes and its latest value. */
FUNCTION void add_to_sums(float *sums, const float *sample, float count) {
  for (int c = 0; c < CHANNELS; c++, sums += 4) {
    if (count == 1) {
      sums[0] = sums[3] = sample[c];
      sums[1] = sums[2] = 0;
    }
    float offset = sample[c] - sums[0];
    sums[0] += offset / count;
    sums[1] += offset * (sample[c] - sums[0]);
    sums[2] += (sample[c] - sums[3]) * (sample[c] - sums[3]);
    sums[3] = sample[c];
  }
}

FUNCTION void describe(const float *sums, float count, float *description) {
  int frozen = count > 2;
  clear(description, 2 * SENSORS);
  for (int c = 0; c < CHANNELS; c++, sums += 4) {
    description[sensor_of[c]] += sums[1];
    description[SENSORS + sensor_of[c]] += sums[2];
    frozen &= sums[2] <= count * FROZEN * FROZEN * sums[0] * sums[0];
  }
  for (int i = 0; i < 2 * SENSORS; i++) {
    description[i] = logarithm(root(description[i] / count) + floors[i % SENSORS]);
    if (i >= SENSORS) description[i] = 2 * (description[i] - description[i - SENSORS]);
  }
  description[2 * SENSORS] = (float)frozen;
}

/* A box has the lower bounds of a description, and then the upper ones. */
FUNCTION int outside(const float *description, int label) {
  const float *box = boxes + label * 2 * DESCRIPTION;
  for (int i = 0; i < 2 * SENSORS; i++)
    if (!(description[i] >= box[i] && description[i] <= box[DESCRIPTION + i])) return 1;
  return 0;
}

SMALL int may_freeze(int label) { return boxes[(label + 1) * 2 * DESCRIPTION - 1] != 0; }

SMALL int is_frozen(const float *description) { return description[2 * SENSORS] != 0; }

{% if "flicker" in blocks %}
/* A frozen signal is a dead sensor, unless it has stood still and moved again within the last GRACE steps. */
FUNCTION int is_dead(model_memory *state, int frozen) {
  if (state->was_frozen && !frozen)
    state->excused = GRACE;
  else if (state->excused)
    state->excused--;
  state->was_frozen = frozen;
  return frozen && !state->excused;
}
{% endif %}

SMALL void make_unknown(model_answer *answer) {
  answer->label = UNKNOWN;
{% if sizes.UNKNOWN == sizes.CLASSES %}
  answer->confidence = 0;
{% else %}
  answer->confidence = answer->probabilities[UNKNOWN];
{% endif %}
}
