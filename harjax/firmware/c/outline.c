/* The rich features of a window's outline, and then those of the outline's running sum. Each has `count` of them. */
FUNCTION void smooth(const float *window, int length, int steps, float *outline) {
  clear(outline, steps * CHANNELS);
  for (int step = 0; step < steps; step++) {
    float *row = outline + step * CHANNELS;
    float total = 0;
    for (int t = 0; t < length; t++) {
      float place = ((float)t + 0.5f) * (float)steps / (float)length - 0.5f;
      float weight = 1.5f - absolute(place - (float)step);
      if (weight <= 0) continue;
      total += weight;
      for (int c = 0; c < CHANNELS; c++) row[c] += weight * window[t * CHANNELS + c];
    }
    for (int c = 0; c < CHANNELS; c++) row[c] /= total;
  }
}

/* `outline` has room for the outline and for two of its series. */
FUNCTION void add_outline(const summary *net, const rich_plan *plan, int32_t first, int32_t count, const float *window,
                          float *outline, float *sums) {
  int steps = plan->series.length;
  float *series = outline + steps * CHANNELS;
  smooth(window, net->series.length, steps, outline);
  add_rich(net, plan, first, outline, series, sums);

  for (int c = 0; c < CHANNELS; c++) {
    fill_series(&plan->series, outline, c, series);
    float mean = sum_of(series, steps) / (float)steps;
    float running_sum = 0;
    for (int step = 0; step < steps; step++) {
      running_sum += series[step] - mean;
      outline[step * CHANNELS + c] = mean + 4 * running_sum / (float)steps;
    }
  }
  add_rich(net, plan, first + count, outline, series, sums);
}
