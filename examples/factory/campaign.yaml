# Hall A loses power while hall B's link is poor; then each MEC fails in turn.
version: 1
plan: scenario.yaml
duration_s: 2
probe: {rate: 200}
timeline:
  - {at_s: 0.5, fault: kill, target: "site:hall-a", for_s: 1}
  - {at_s: 1, fault: delay, target: "site:hall-b", delay_ms: 12, jitter_ms: 4, for_s: 0.5}
each_mec: {fault: link}
expect: {unexplained_loss: 0}
