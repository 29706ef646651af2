// Polls the daemon, and keeps the page up to date.

const POLL_MS = 750;
const POLL_TIMEOUT_MS = 4000;
const STALLED_AFTER = 3;
const EXPLORING = ["scanning", "climbing", "comparing"];
const DELIVERY = {
  confirmed: ["safe, confirmed", "good"],
  taken: ["safe value sent, but not confirmed", "warn"],
  pending: ["not yet safe", "warn"],
  failed: ["safe value NOT delivered", "bad"],
};

let board, layout, drawn, latest, heardAt, lastTick;
let commands = 0;
const controls = new Controls((status) => {
  commands += 1;
  show(status);
});

function showMode(mode, reason) {
  setText(byId("mode"), mode);
  setText(byId("reason"), reason);
  byId("mode").dataset.tone = document.body.dataset.mode = mode;
  document.title = latest ? `${latest.name}: ${mode}` : "prli";
  controls.offer(mode, latest?.control);
}

function show(status) {
  const { name, goal, cost_value, cost_unit, inputs, listed_signals } = (latest = status);
  heardAt = Date.now() / 1000;
  // A reload or a restart may have changed the plant.
  const wanted = JSON.stringify([name, goal, cost_value, cost_unit, inputs, listed_signals]);
  if (wanted !== layout) {
    board?.remove();
    [board, layout, drawn] = [new Board(status), wanted, null];
    controls.layOut(inputs);
  }
  board.costNumber = costFormat(status.cost, status.start_cost, status.noise);
  showMode(status.mode, status.reason);
  setText(byId("trouble"), troubleIn(status));
  showSummary(status);
  showInputs(status);
  showSignals(status);
  board.why.show(status);
  showWayBack(status);
  showHealth(status);
  const today = (time) => stamp(time).slice(0, 10) === stamp(heardAt).slice(0, 10);
  showEvents(status.events, (time) => (today(time) ? timeOfDay(time) : dateAndTime(time)));
  setText(byId("footer"), `prli ${status.version}`);
}

function troubleIn({ counters: { ticks }, uptime, interval, journal_problem: problem, delivery }) {
  if (ticks !== lastTick?.ticks) lastTick = { ticks, uptime };
  if (uptime - lastTick.uptime > interval + STALLED_AFTER)
    return "The control loop is not ticking.";
  const unsafe = Object.keys(delivery ?? {}).filter((name) => delivery[name].grade === "failed");
  if (unsafe.length) return `Safe values did not reach ${unsafe.join(", ")}. Check the plant.`;
  return problem ? `State and history are not being saved: ${problem}` : "";
}

function verdictOf({ mode, flat, settled, phase }) {
  if (mode !== "seeking") return ["Idle"];
  if (EXPLORING.includes(phase)) return ["Exploring"];
  if (phase === "blocked") return ["Blocked", "warn"];
  if (flat) return ["Flat", "warn"];
  return settled ? ["Settled", "good"] : ["Searching"];
}

function showSummary(status) {
  const { jumps, noise, steps_taken_back: takenBack } = status;
  const [verdict, tone] = verdictOf(status);
  showTiles([
    ["Cost", board.formatCost(status.cost), "the last good reading"],
    gainTile(status, board.formatCost),
    ["Search", verdict, counted(jumps, "jump"), tone],
    [
      "Running for",
      duration(Math.floor(status.uptime)),
      `a tick every ${duration(status.interval)}`,
    ],
    ...baselineTiles(status.baseline, status.cost_unit, board.formatCost),
  ]);
  showFacts("findings", [
    ["Noise of a reading", withUnit(toDigits(noise, 2), status.cost_unit)],
    ["Lag", duration(status.lag)],
    ["Dead time", duration(status.dead_time)],
    ["Period", duration(status.period)],
    ["Steps taken back", whole(takenBack)],
    ["Periods skipped", whole(status.skipped_periods)],
  ]);
}

function showInputs(status) {
  const { mode, estimate, sent, amplitude, gradient, gradient_error, at_limit } = status;
  for (const card of board.cards) {
    const { name } = card.entry;
    const [slope, error] = [gradient?.[name], gradient_error?.[name]];
    const doubt = Number.isFinite(error) ? ` ± ${toDigits(error, 2)}` : "";
    const notes =
      mode === "seeking"
        ? [
            `dither ± ${toDigits(amplitude?.[name], 2)}`,
            Number.isFinite(slope) && `slope ${toDigits(slope, 2)}${doubt}`,
          ]
        : [];
    // Out of the search, what counts is where the actuator stands: after a trip, at `safe`.
    const value = mode === "seeking" ? estimate[name] : sent[name];
    const { grade, detail } = status.delivery?.[name] ?? {};
    const [delivered, tone] = DELIVERY[grade] ?? [];
    if (delivered) notes.push(`${delivered}: ${detail}`);
    else if (mode !== "seeking") notes.push(Number.isFinite(value) ? "as sent" : "nothing sent yet");
    if (mode === "tripped") notes.push(`was at ${card.number(estimate[name])}`);
    card.show(value, notes, at_limit[name] && mode !== "tripped", tone);
    controls.fields.get(name).placeholder = card.number(estimate[name]);
  }
}

function showWayBack({ mode, control, best, estimate }) {
  const differs = ({ entry: { name } }) => best[name] !== estimate[name];
  const isOffered = mode === "manual" && control !== "off" && best && board.cards.some(differs);
  const setting = ({ entry: { name }, chart }) => `${name} = ${chart.format(best[name])}`;
  if (isOffered) controls.offerBest(best, board.cards.map(setting).join(", "));
  else controls.offerBest(null, "");
}

function showSignals({ signals, listed_signals: listed }) {
  for (const card of board.signals) card.show(signals[card.entry.name]);
  const isShown = (name) => name === "cost" || listed.some((entry) => entry.name === name);
  const others = Object.entries(signals).filter(([name]) => !isShown(name));
  const reading = (value) => exactly(Number.isFinite(value) ? Number(value.toPrecision(6)) : NaN);
  byId("signals-card").hidden = !others.length;
  showFacts(
    "signals",
    others.map(([name, value]) => [name, reading(value)]),
  );
}

function showHealth({ links, counters, rejected }) {
  const link = ([name, { kind, up, detail, reconnects }]) => [
    `${name} (${kind})`,
    up ? "up" : "down",
    [detail, reconnects && counted(reconnects, "reconnect")].filter(Boolean).join(" · "),
    up ? "good" : "bad",
  ];
  fill(byId("links"), "li", ["b", "span.state", "span.note"], Object.entries(links).map(link));
  const causes = Object.entries(rejected).filter(([, count]) => count);
  showFacts("counts", [
    ["Good readings", whole(counters.readings)],
    ...causes.map(([cause, count]) => [`Rejected: ${spaced(cause)}`, whole(count), "warn"]),
    [
      "Ticks missed",
      `${whole(counters.missed_ticks)} of ${whole(counters.ticks + counters.missed_ticks)}`,
    ],
  ]);
}

async function drawHistory() {
  const span = chosenSpan();
  const wanted = `${span} ${latest.counters.ticks}`;
  if (wanted === drawn || document.hidden) return;
  // If this fails, the next poll says why.
  const history = await call(`history?span=${span}`, POLL_TIMEOUT_MS).catch(() => null);
  if (!history || span !== chosenSpan()) return;
  const columns = board.signals.map((card) => history.signals.indexOf(card.entry.name));
  const row = ([time, mode, cost, sent, estimate], index) => [
    time,
    mode,
    [null, null, cost],
    ...sent.map((value, k) => [value, value, estimate[k]]),
    ...columns.map((column) => history.signal_points[index][column]),
  ];
  board.draw(history.points.map(row));
  drawn = wanted;
}

function showUnreachable(error) {
  const cause =
    error instanceof Refusal
      ? `The daemon refuses: ${error.message}.`
      : "The daemon does not answer.";
  const age = heardAt
    ? ` What you see is from ${dateAndTime(heardAt)}, and the plant may have moved since.`
    : "";
  controls.offerBest(null, "");
  showMode("unreachable", latest ? `last seen ${latest.mode}` : "");
  setText(byId("trouble"), `${cause}${age} Trying again.`);
}

async function poll() {
  try {
    const before = commands;
    const status = await call("status", POLL_TIMEOUT_MS).catch(showUnreachable);
    // A status that was on its way during a command is out of date.
    if (!status || commands !== before) return;
    show(status);
    await drawHistory();
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

document.querySelector(".switch").onchange = drawHistory;
poll();
