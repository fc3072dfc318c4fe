/* Trees whose leaves hold a position among the bins. A leaf is its own two children. */
typedef struct {
  const uint16_t *feature;
  const float *threshold;
  const uint16_t *left, *right;
  const float *position;
  int32_t trees, nodes, depth;
} forest;

FUNCTION void trees_logits(const forest *net, const float *features, float *logits) {
  float sum = 0;
  for (int32_t root = 0; root < net->trees * net->nodes; root += net->nodes) {
    int32_t node = root;
    for (int level = 0; level < net->depth; level++)
      node = root + (features[net->feature[node]] <= net->threshold[node] ? net->left : net->right)[node];
    sum += net->position[node];
  }
  for (int k = 0; k < CLASSES; k++) {
    float apart = sum / (float)net->trees - ((float)k - (CLASSES - 1) / 2.0f);
    logits[k] = -0.5f * apart * apart;
  }
}
