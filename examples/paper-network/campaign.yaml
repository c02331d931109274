# Every served request at once, under the plan's own failures made 20 times more frequent.
version: 1
plan: scenario.yaml
duration_s: 10
probe: {rate: 10}     # for each request, so that two cores are enough for all of them
slot_ms: 200
model: {factor: 20}
