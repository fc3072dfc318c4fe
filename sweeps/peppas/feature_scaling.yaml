# The 40 features as they are, scaled, and reduced to 6 by PCA.
extends: paper.yaml
output: runs/peppas/feature_scaling
sweep:
  space:
    input.feature_scaling: [none, standard]
    input.pca: [null, 6]
