"""How reading scales, and what it costs to refuse a file that is past a limit.

    python benchmarks/reading.py [scaling | refusals]

Each read runs in a fresh process whose address space is capped. Exit status 1 means that a target was missed.
"""

import json
import random
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

import planner

CAP_MB = 1024
MAX_RATIO = 13  # for ten times the requests
MAX_REFUSAL_S = 10
HEADER = "name,cpu,ram_gb,uplink_mbps,downlink_mbps\n"


def write_scenario(folder, requests, form):
    draw = random.Random(requests)
    tables = {
        "mecs": [
            {"name": f"m{i}", "cpu": draw.randint(32, 56), "ram_gb": 64, "uplink_mbps": 75, "downlink_mbps": 250}
            for i in range(requests // 6)
        ],
        "requests": [
            {"name": f"r{i}", "cpu": 6, "ram_gb": 9, "uplink_mbps": draw.randint(6, 15), "downlink_mbps": 30}
            | {"availability": draw.choice([0.99, 0.999, 0.9999]), "reward": round(draw.uniform(6, 8), 4)}
            for i in range(requests)
        ],
    }
    path = folder / f"{requests}-{form}.{'yaml' if form == 'yaml' else 'json'}"
    if form == "csv":
        for key, rows in tables.items():
            lines = [",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)]
            (folder / f"{requests}-{key}.csv").write_text("\n".join(lines))
        path.write_text(json.dumps({key: f"{requests}-{key}.csv" for key in tables}))
    else:
        planner.save(planner.Scenario(**tables), path)
    return path


def read_once(path, reader):
    """Runs in the child process."""
    resource.setrlimit(resource.RLIMIT_AS, (CAP_MB << 20, CAP_MB << 20))
    load, refusal = planner.load, None
    started = time.process_time()
    try:
        load(path) if reader == "upflab" else yaml.load(Path(path).read_bytes(), yaml.CSafeLoader)
    except planner.InputError as error:
        refusal = error.problems[-1].split(": ", 1)[1]
    seconds = time.process_time() - started
    # getrusage would include the parent's memory at the fork.
    peak_kb = next(line.split()[1] for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    print(json.dumps({"s": seconds, "mb": int(peak_kb) >> 10, "refusal": refusal}))


def measure(path, reader="upflab", repeats=1):
    command = [sys.executable, __file__, "--read", str(path), reader]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
    return min(runs, key=lambda run: run["s"])


def scaling(folder):
    for form in ("yaml", "json", "csv"):
        paths = [write_scenario(folder, requests, form) for requests in (6_000, 60_000)]
        small, large = (measure(path, repeats=3) for path in paths)
        ratio = large["s"] / small["s"]
        print(f"{form:5} 6,000: {small['s']:.2f} s   60,000: {large['s']:.2f} s, {large['mb']} MB   ratio {ratio:.1f}")
        if form == "yaml":
            print(f"      6,000 through PyYAML's CSafeLoader, unchecked: {measure(paths[0], 'peer', 3)['s']:.2f} s")
        yield ratio <= MAX_RATIO and not large["refusal"]


def oversized_files():
    def listed(item, count):
        return "[" + ",".join([item] * count) + "]"

    laughs = "".join(f"a{n}: &a{n} {listed(f'*a{n - 1}', 10)}\n" for n in range(1, 20))
    merges = "".join(f"a{n}: &a{n} {{<<: {listed(f'*a{n - 1}', 10)}}}\n" for n in range(1, 20))
    placements = "".join(f"  r{n}: *a\n" for n in range(290))
    yield "large.yaml", "#" * 40_000_000
    yield "deep.yaml", "mecs: " + "[" * 5_000_000
    yield "deep.json", '{"mecs":' * 1_000_000
    yield "aliases.yaml", "a0: &a0 [x]\n" + laughs
    yield "merges.yaml", "a0: &a0 {x: 1}\n" + merges
    yield "long-value.yaml", "name: " + "x" * 30_000_000
    yield "long-list.yaml", "mecs: " + listed("1", 10_000_000)
    yield "many-lists.yaml", "mecs: " + listed(listed("{}", 1000), 5000)
    yield "many-values.yaml", "mecs: " + listed(listed("1", 10_000), 1000)
    yield "many-errors.yaml", f"mecs: {listed('{}', 100_000)}\nrequests: {listed('{}', 100_000)}"
    yield "aliased-errors.yaml", f"x-a: &a {listed('~', 5000)}\nmecs: []\nrequests: []\nplacement:\n{placements}"
    yield "many-rows.csv", HEADER + "m,1,1,1,1\n" * 3_000_000
    yield "many-columns.csv", HEADER + "," * 30_000_000


def refusals(folder):
    for name, text in oversized_files():
        path = folder / name
        path.write_text(text)
        if path.suffix == ".csv":
            path = folder / "tables.yaml"
            path.write_text(f"mecs: {name}\nrequests: []\n")
        result = measure(path)
        print(f"{name:20} {result['s']:5.2f} s {result['mb']:4} MB  {(result['refusal'] or 'ACCEPTED')[:70]}")
        yield result["refusal"] and result["s"] <= MAX_REFUSAL_S


if __name__ == "__main__":
    if sys.argv[1:2] == ["--read"]:
        read_once(*sys.argv[2:])
    else:
        parts = {"scaling": scaling, "refusals": refusals}
        with tempfile.TemporaryDirectory() as scratch:
            met = [result for name in sys.argv[1:] or parts for result in parts[name](Path(scratch))]
        sys.exit(0 if all(met) else 1)
