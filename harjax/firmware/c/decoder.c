/* The decoder. It holds the probabilities of ROWS steps, of which LAG lie after the step that it labels. */
FUNCTION void normalise(float *values) {
  float sum = larger(sum_of(values, CLASSES), 1e-30f);
  for (int k = 0; k < CLASSES; k++) values[k] /= sum;
}

/* Take the next step. Beyond the end of a recording its probabilities are zeros. */
FUNCTION void remember(model_memory *state, const float *probabilities) {
  float *row = state->rows + (ROWS - 1) * CLASSES;
  copy(state->rows, state->rows + CLASSES, (ROWS - 1) * CLASSES);
  for (int k = 0; k < CLASSES; k++) row[k] = probabilities[k] * gains[k];
  normalise(row);
}

{% if "moments" in blocks %}
FUNCTION float activity(const float *row, int rows) {
  float sum = 0;
  for (int i = 0; i < rows * CLASSES; i++)
    if (i % CLASSES != NULL_LABEL) sum += row[i];
  return sum / (float)rows;
}

FUNCTION int is_moment(model_memory *state) {
{% if "summing" in blocks %}
  state->activity += between(PER_STEP * (activity(state->rows, 1) - THRESHOLD), 0, 1);
  if (state->activity < 0.5f) return 0;
  state->activity -= 1;
{% else %}
  const int middle = ROWS - 1 - LAG - BLUR;
  state->activity = activity(state->rows + middle * CLASSES, 2 * BLUR + 1);
  if (state->activity < THRESHOLD) return 0;
  for (int first = 0; first < ROWS - 2 * BLUR; first++) {
    float other = activity(state->rows + first * CLASSES, 2 * BLUR + 1);
    if (first < middle ? other >= state->activity : first > middle && other > state->activity) return 0;
  }
{% endif %}
  return 1;
}

FUNCTION int choose(model_memory *state, float *probabilities) {
  int best = NULL_LABEL == 0;
  copy(probabilities, state->rows + (ROWS - 1 - LAG) * CLASSES, CLASSES);
  for (int k = 0; k < CLASSES; k++)
    if (k != NULL_LABEL && probabilities[k] > probabilities[best]) best = k;
  return is_moment(state) ? best : NULL_LABEL;
}
{% elif "markov" in blocks %}
/* Let each path give way to the best one, at the cost of a change of label. */
FUNCTION void allow_changes(float *paths) {
  float best = paths[position_of_largest(paths, CLASSES)];
  for (int k = 0; k < CLASSES; k++) paths[k] = larger(paths[k] - best, -PENALTY);
}

FUNCTION void add_evidence(float *paths, const float *row) {
  for (int k = 0; k < CLASSES; k++) paths[k] += logarithm(larger(row[k], FLOOR));
}

FUNCTION int choose(model_memory *state, float *probabilities) {
  float *scores = probabilities;
  clear(scores, CLASSES);
  for (int ahead = LAG; ahead > 0; ahead--) {
    add_evidence(scores, state->rows + ahead * CLASSES);
    allow_changes(scores);
  }
  allow_changes(state->paths);
  add_evidence(state->paths, state->rows);
  for (int k = 0; k < CLASSES; k++) scores[k] += state->paths[k];
  int best = position_of_largest(scores, CLASSES);
  if (!state->held || scores[state->held - 1] < scores[best] - PENALTY / 2) state->held = best + 1;
  copy(probabilities, state->rows, CLASSES);
  return (int)state->held - 1;
}
{% else %}
FUNCTION int choose(model_memory *state, float *probabilities) {
  clear(probabilities, CLASSES);
  for (int i = 0; i < ROWS * CLASSES; i++) probabilities[i % CLASSES] += state->rows[i];
  normalise(probabilities);
  return position_of_largest(probabilities, CLASSES);
}
{% endif %}

FUNCTION void decide(model_memory *state, model_answer *answer) {
  float *probabilities = answer->probabilities;
  int label = choose(state, probabilities);
{% if "calibration" in blocks %}
  float logits[CLASSES];
  for (int k = 0; k < CLASSES; k++) logits[k] = SHARPNESS * logarithm(larger(probabilities[k], 1e-5f));
  logits[label] += BONUS;
  for (int k = 0; k < CLASSES; k++)
    if (k != label) logits[label] = larger(logits[label], logits[k] + 1e-3f);
  clear(probabilities, CLASSES);
  add_softmax(logits, 1, probabilities);
{% endif %}
  answer->label = label;
  answer->confidence = probabilities[label];
{% if "number" in blocks %}
  answer->value = 0;
  for (int k = 0; k < CLASSES; k++) answer->value += probabilities[k] * positions[k];
{% if "relative" in blocks %}
  answer->value = exponential(answer->value);
{% endif %}
  answer->low = answer->value * ends[0] + ends[2];
  answer->high = answer->value * ends[1] + ends[3];
{% endif %}
}
