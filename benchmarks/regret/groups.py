"""The scenarios of each group. A group is reported by itself, so that it cannot hide another."""

from benchmarks.regret.scenarios import Scenario

# fmt: off
SMOOTH = (
    Scenario("one-input", 1, 1, shape="skewed", maximize=True),
    Scenario("clean", 3, 2, noise=0.001),
    Scenario("noisy", 3, 3, noise=0.05),
    Scenario("ten-inputs", 10, 4, condition=10),
    Scenario("twenty-inputs", 20, 5, noise=0.003),
    Scenario("ill-conditioned", 4, 6, condition=100, noise=0.002),
    Scenario("curved-valley", 2, 7, shape="valley", condition=30, noise=0.003),
    Scenario("flat-tails", 4, 8, shape="peak", noise=0.005, maximize=True),
    Scenario("input-lag", 3, 9, input_lag=10),
    Scenario("sensor-lag", 2, 10, sensor_lag=10),
    Scenario("dead-time", 3, 11, dead_time=8),
    Scenario("lost-readings", 3, 12, loss=0.25),
    Scenario("wild-readings", 3, 13, wild=0.02),
    Scenario("coarse-actuator", 2, 14, levels=25),
    Scenario("drifting-optimum", 2, 15, optimum_drift=0.15),
    Scenario("stepping-optimum", 3, 16, optimum_step=0.25),
    Scenario("drifting-level", 3, 17, level_drift=10),
    Scenario("drifting-gain", 1, 18, shape="skewed", gain_drift=0.4, noise=0.003, maximize=True),
    Scenario("on-a-bound", 3, 19, on_bound=1),
    Scenario("mixed-units-tiny-cost", 4, 20, mixed_units=True, scale=1e-6, interval=0.001),
    Scenario("huge-cost", 5, 21, shape="skewed", scale=1e6, noise=0.02, interval=60),
    Scenario("offset-cost", 2, 22, offset=1e6, loss=0.05),
    Scenario("mixed-process", 3, 23, shape="skewed", condition=10, input_lag=4, sensor_lag=2,
             dead_time=3, loss=0.1, wild=0.01, level_drift=-2, mixed_units=True, offset=1000),
    Scenario("mixed-optics", 4, 24, shape="peak", condition=10, input_lag=2, dead_time=1,
             noise=0.02, optimum_drift=0.08, gain_drift=0.1, maximize=True),
)

WEATHER = (
    Scenario("slight-quick-wander", 6, 31, level_wander=0.1, memory=20),
    Scenario("wandering-level", 2, 32, level_wander=0.5, memory=50),
    Scenario("strong-slow-wander", 3, 33, level_wander=2, memory=200),
    Scenario("wandering-level-lag", 2, 34, level_wander=0.5, memory=100, input_lag=3, dead_time=2),
    Scenario("switching-loads", 3, 35, loads=1, memory=80),
    Scenario("switching-loads-lag", 2, 36, loads=1, memory=150, sensor_lag=3, dead_time=3),
    Scenario("cycling-load", 2, 37, cycling_load=1, cycle=47),
    Scenario("cycling-load-lag", 3, 38, cycling_load=0.5, cycle=130, input_lag=4, dead_time=1),
    Scenario("wandering-factor", 1, 39, shape="skewed", factor_wander=0.4, memory=60, noise=0.003,
             maximize=True),
    Scenario("wandering-factor-lag", 3, 40, factor_wander=0.1, memory=40, input_lag=3, dead_time=1,
             maximize=True),
    Scenario("stepping-factor", 2, 41, shape="peak", factor_step=0.5, memory=100, noise=0.005,
             maximize=True),
    Scenario("stepping-factor-lag", 1, 42, shape="skewed", factor_step=0.4, memory=150,
             sensor_lag=4, dead_time=2, maximize=True),
    Scenario("cloudy-night", 1, 43, shape="skewed", dusk=500, night=500, factor_wander=0.2,
             optimum_drift=0.08, noise=0.003, maximize=True),
    Scenario("dawn-dead-time", 2, 44, night=600, dead_time=6, input_lag=2, noise=0.005,
             maximize=True),
)

MECHANICS = (
    Scenario("slight-play", 3, 51, play=0.005, noise=0.003),
    Scenario("play", 2, 52, play=0.02),
    Scenario("resonance", 2, 53, resonance=12, damping=0.15),
    Scenario("slow-resonance", 1, 54, shape="skewed", resonance=40, damping=0.3, dead_time=1),
    Scenario("three-lags", 2, 55, input_lag=5, lags_in_chain=3),
    Scenario("unlike-lags", 3, 56, input_lag=12, unlike=True),
    Scenario("unlike-dead-times", 3, 57, input_lag=6, dead_time=8, unlike=True),
    Scenario("rate-limit", 3, 58, max_rate=0.003),
    Scenario("short-interval", 2, 59, input_lag=100, samples=6000),
    Scenario("idle-inputs", 6, 60, idle=4),
    Scenario("mixed-stage", 3, 61, shape="peak", play=0.01, resonance=8, damping=0.2, idle=1,
             noise=0.005, maximize=True),
    Scenario("mixed-valves", 2, 62, shape="skewed", play=0.01, max_rate=0.003, input_lag=3,
             lags_in_chain=3, dead_time=4, unlike=True, mixed_units=True),
)
# fmt: on

GROUPS = {"smooth": SMOOTH, "weather": WEATHER, "mechanics": MECHANICS}
