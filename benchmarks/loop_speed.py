"""How well the daemon keeps time, against a bare timer loop that only writes a line.

    python -m benchmarks.loop_speed [--seconds 10] [--rounds 3]

The daemon runs with three inputs, default settings, history on and five scrapes a second. A
`prli-sim` process answers each set-point and stamps its arrival. Lateness is counted from the
deadline, both to the start of the tick and to the arrival. Rounds alternate between the two
loops, and each figure is the median over the rounds. Linux only.
"""

import argparse
import http.client
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks import processes
from prli_controller.demo.children import running

WARM_UP = 2.0
SCRAPE_EVERY = 0.2

# Both programs note (seq, deadline, lateness) for each tick, and write the notes when ended.
BARE_LOOP = """
import array, ctypes, os, signal, sys, time
port, step = os.open(sys.argv[2], os.O_WRONLY | os.O_NOCTTY), round(float(sys.argv[3]) * 1e9)
libc, notes, seq = ctypes.CDLL(None), array.array("d"), 0
timer = libc.timerfd_create(time.CLOCK_MONOTONIC, 0)
due = time.monotonic_ns() + step
libc.timerfd_settime(timer, 1, (ctypes.c_long * 4)(0, step, *divmod(due, 10**9)), None)
signal.signal(signal.SIGTERM, lambda *_: sys.exit())
try:
    while True:
        expiries = int.from_bytes(os.read(timer, 8), sys.byteorder)
        late, seq = time.monotonic_ns() - due, seq + 1
        os.write(port, b"SET %d 0.123456789012345 -1.23456789012345 5.12345678901234\\n" % seq)
        notes.extend((seq, due / 1e9, late / 1e9))
        due += expiries * step
finally:
    open(sys.argv[1], "wb").write(notes)
"""
NOTING_DAEMON = """
import array, sys
from prli_controller.cli.main import main
from prli_controller.daemon.runner import Runner
path, notes, tick = sys.argv.pop(1), array.array("d"), Runner._tick
def noted(runner, late, missed):
    due = runner._ticker.deadline - (1 + missed) * runner._ticker.interval
    tick(runner, late, missed)
    notes.extend((runner.engine.loop.seq, due, late))
Runner._tick = noted
try:
    main()
finally:
    open(path, "wb").write(notes)
"""


class Result(NamedTuple):
    rate: float
    """Set-points that arrived, a second."""
    median: float
    p99: float
    arrival_median: float
    arrival_p99: float
    cpu: float = 0.0
    megabytes: float = 0.0


def _judge(folder: Path, began: float, ended: float) -> Result:
    seqs, due, late = np.fromfile(folder / "notes").reshape(-1, 3).T
    arrived = {record["seq"]: record["t"] for record in reversed(processes.setpoints(folder))}
    measured = (began <= due) & (due < ended)
    deadlines = dict(zip(seqs[measured][::-1], due[measured][::-1], strict=True))
    delays = [arrived[seq] - deadline for seq, deadline in deadlines.items() if seq in arrived]
    count = sum(began <= record["t"] < ended for record in processes.setpoints(folder))
    median, p99 = 1e6 * np.percentile(late[measured], [50, 99])
    arrival_median, arrival_p99 = 1e6 * np.percentile(delays, [50, 99])
    return Result(count / (ended - began), median, p99, arrival_median, arrival_p99)


def bare_loop(folder: Path, hertz: int, seconds: float) -> Result:
    with processes.simulator(folder, "serial", "--answer") as (_, ready):
        command = [sys.executable, "-c", BARE_LOOP, folder / "notes", ready["port"], 1 / hertz]
        with running(*command, log=folder / "bare.log"):
            time.sleep(WARM_UP)
            began = time.monotonic()
            time.sleep(seconds)
            ended = time.monotonic()
    return _judge(folder, began, ended)


def _daemon(folder: Path, hertz: int, seconds: float, link: str) -> Result:
    config = processes.write_config(folder, 1 / hertz, link)
    command = [sys.executable, "-c", NOTING_DAEMON, folder / "notes", "run", config]
    with running(*command, log=folder / "daemon.log") as daemon:
        client, usage = processes.client_of(daemon, folder), psutil.Process(daemon.pid)
        time.sleep(WARM_UP)
        began, busy = time.monotonic(), sum(usage.cpu_times()[:2])
        while time.monotonic() < began + seconds:
            with closing(http.client.HTTPConnection(client.url.removeprefix("http://"))) as scrape:
                scrape.request("GET", "/metrics")
                assert b"prli_jumps_total" in scrape.getresponse().read()
            time.sleep(SCRAPE_EVERY - (time.monotonic() - began) % SCRAPE_EVERY)
        ended, busy = time.monotonic(), sum(usage.cpu_times()[:2]) - busy
        megabytes, status = usage.memory_info().rss / 1e6, client.status()
    if status["mode"] != "seeking" or not status["jumps"] or status["journal_problem"]:
        sys.exit(f"the daemon was not doing its work: {status}")
    cpu = 100 * busy / (ended - began)
    return _judge(folder, began, ended)._replace(cpu=cpu, megabytes=megabytes)


def over_pty(folder: Path, hertz: int, seconds: float) -> Result:
    with processes.simulator(folder, "serial", "--answer") as (_, ready):
        return _daemon(folder, hertz, seconds, f'kind = "serial"\nport = "{ready["port"]}"')


def over_mqtt(folder: Path, hertz: int, seconds: float) -> Result:
    with (
        processes.mosquitto(folder) as port,
        processes.simulator(folder, "mqtt", "--answer", "--port", port, "--prefix", "prli"),
    ):
        link = f'kind = "mqtt"\nhost = "127.0.0.1"\nport = {port}\nprefix = "prli"'
        return _daemon(folder, hertz, seconds, link)


CASES = {
    "bare loop, pty, 1 kHz": (bare_loop, 1000),
    "daemon, pty, 1 kHz": (over_pty, 1000),
    "daemon, Mosquitto, 500 Hz": (over_mqtt, 500),
    "daemon, pty, 50 Hz": (over_pty, 50),
}


def _report(results: dict[str, Result]) -> bool:
    print("| loop | set-points a second | tick late, µs: median, p99 | arrival late | CPU | MB |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, r in results.items():
        usage = f"{r.cpu:.1f}% | {r.megabytes:.0f}" if r.megabytes else " | "
        lateness = f"{r.median:.0f}, {r.p99:.0f} | {r.arrival_median:.0f}, {r.arrival_p99:.0f}"
        print(f"| {name} | {r.rate:.1f} | {lateness} | {usage} |")
    bare, fast, broker, slow = results.values()
    checks = [
        ("1 kHz: set-points, over the bare loop's", fast.rate / bare.rate, ">=", 0.99),
        ("1 kHz: median tick lateness, over the bare loop's", fast.median / bare.median, "<=", 1.5),
        ("1 kHz: p99 tick lateness, over the bare loop's", fast.p99 / bare.p99, "<=", 3),
        ("500 Hz through Mosquitto: share that arrived", broker.rate / 500, ">=", 0.99),
        ("50 Hz: percent of a core", slow.cpu, "<=", 3),
        ("most memory, MB", max(r.megabytes for r in results.values()), "<=", 100),
    ]
    print()
    verdicts = []
    for what, value, sense, target in checks:
        verdicts.append(value >= target if sense == ">=" else value <= target)
        print(f"{'met   ' if verdicts[-1] else 'MISSED'} {what}: {value:.3f} ({sense} {target})")
    return all(verdicts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=10.0, help="of each measurement")
    parser.add_argument("--rounds", type=int, default=3)
    flags = parser.parse_args()
    rounds: dict[str, list[Result]] = {name: [] for name in CASES}
    for _ in range(flags.rounds):
        for name, (measure, hertz) in CASES.items():
            with tempfile.TemporaryDirectory() as folder:
                rounds[name].append(measure(Path(folder), hertz, flags.seconds))
    medians = {name: Result(*np.median(results, axis=0)) for name, results in rounds.items()}
    sys.exit(0 if _report(medians) else 1)


if __name__ == "__main__":
    main()
