# The paper's experiment: one UPF against two, while Linux forwarding is switched off and on in each.
version: 1
plan: plan.yaml
seed: 1
duration_s: 4
probe: {rate: 1000, size: 128}
slot_ms: 20
sweep:
  failure_probability: [0, 0.1, 0.2, 0.3, 0.4, 0.5]
  replicas: [1, 2]
expect: {unexplained_loss: 0}
