"""Plan, build, break and measure from Python: python failover.py"""

import orchestrator
import planner

room = {"cpu": 8, "ram_gb": 16, "uplink_mbps": 75, "downlink_mbps": 250}
scenario = planner.Scenario(
    name="from-python",
    mecs=[planner.Mec(name=name, **room) for name in ("edge-1", "edge-2", "edge-3")],
    requests=[planner.Request(name="arm", cpu=3, ram_gb=4, uplink_mbps=10, downlink_mbps=30, availability=0.9999)],
)
plan = planner.solve(scenario).plan
print("placed on", ", ".join(plan.placement["arm"]))

lab = orchestrator.up(plan)
try:
    for mec in plan.placement["arm"]:
        lab.fault("forwarding", f"mec:{mec}")
        print(f"{mec} failed: PDR", lab.probe(count=200)["requests"]["arm"]["pdr"])
    lab.heal()
    print("healed: PDR", lab.probe(count=200)["requests"]["arm"]["pdr"])
finally:
    orchestrator.down(lab.name)
