# Lets W&B, not Optuna, choose the trials:
#   wandb sweep examples/wandb_agent.yaml
#   wandb agent ENTITY/PROJECT/SWEEP_ID        (on as many machines as you like)
method: bayes
metric: {name: value, goal: maximize}  # the mean validation score
parameters:
  model:
    parameters:
      units: {values: [32, 48, 64]}
      dropout: {min: 0.1, max: 0.4}
  train:
    parameters:
      learning_rate: {distribution: log_uniform_values, min: 0.003, max: 0.02}
command: [harjax, train, drnn, output=runs/agent, refit=false, "${args}"]
