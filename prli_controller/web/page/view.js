// What the live page and the report both show. Both bodies use the ids that are named here.

const MODES = ["waiting", "holding", "paused", "manual", "tripped", "stopping"];
const TONES = {
  bad: ["tripped", "failed", "not_safe"],
  warn: ["holding", "link_down", "refused", "flat"],
  good: ["seeking", "settled", "link_up"],
};

const showFacts = (id, rows) => fill(byId(id), "div", ["dt", "dd"], rows);
const showTiles = (rows) => fill(byId("tiles"), "div", ["dt", "dd.figure", "dd.note"], rows);

function showEvents(events, when) {
  const tone = (kind) => Object.keys(TONES).find((name) => TONES[name].includes(kind));
  const row = ({ time, kind, detail }) => [spaced(kind), when(time), detail, tone(kind)];
  fill(byId("events"), "li", ["b", "time", "span.note"], events.map(row).reverse());
}

// Four digits, or more where the cost moves in later digits.
function costFormat(cost, start, wobble) {
  const size = Math.max(Math.abs(cost), Math.abs(start));
  const steps = [size / 1e3, Math.abs(cost - start) / 100, wobble && Math.max(wobble, size / 1e9)];
  const [coarse, ...fine] = steps.map((step) => step || Infinity);
  const moved = Math.min(...fine);
  const step = Math.max(Math.min(coarse, moved), Math.min(coarse, fine[0]) / 100);
  return (value) => toStep(value, Number.isFinite(step) ? step : value / 1e3, size || value);
}

function gainTile({ gain, start_cost: start, goal }, format) {
  if (gain === null) return ["Gain", UNKNOWN, "no readings to compare yet"];
  const [text, share] = [format(gain), (100 * Math.abs(gain)) / Math.abs(start)];
  // A percentage means nothing where the cost has changed its sign.
  const keptSign =
    Math.sign(goal === "maximize" ? start + gain : start - gain) !== -Math.sign(start);
  const size = keptSign && share >= 0.1 && share < 1e4 ? `${toDigits(share, 2)}% ` : "";
  const [sign, word, tone] =
    text === "0"
      ? ["", "the same as"]
      : gain > 0
        ? ["+", "better than", "good"]
        : ["", "worse than", "warn"];
  return ["Gain", sign + text, `${tone ? size : ""}${word} ${format(start)} at the start`, tone];
}

class InputCard {
  constructor(entry, zoom) {
    const { name, unit, min, max } = (this.entry = entry);
    const card = add(byId("inputs"), "section", "card");
    const head = add(card, "div", "row");
    add(head, "h2", "", name);
    this.value = add(head, "span", "value");
    this.isBounded = min !== null && max !== null;
    const gauge = add(card, "div", "gauge");
    add(gauge, "span", "", min === null ? "no min" : exactly(min));
    this.marker = add(add(gauge, "span", this.isBounded ? "track" : ""), "span");
    add(gauge, "span", "", max === null ? "no max" : exactly(max));
    this.step = this.isBounded ? (max - min) / 2000 : null;
    const format = (value) => withUnit(this.number(value), unit);
    this.chart = new Chart(add(card, "div"), {
      kind: "input",
      label: name,
      format,
      limits: [min, max],
      zoom,
    });
    this.note = add(card, "p", "note");
  }

  number(value) {
    const { min, max, resolution } = this.entry;
    if (value === min || value === max) return exactly(value);
    if (resolution && Number.isInteger(resolution) && Number.isInteger(value))
      return exactly(value);
    const size = this.isBounded ? Math.max(Math.abs(min), Math.abs(max)) : value;
    return toStep(value, this.step ?? value / 1e4, size);
  }

  show(value, notes, isAtLimit) {
    const { min, max } = this.entry;
    setText(this.value, this.chart.format(value));
    setText(this.note, [isAtLimit && "at its limit", ...notes].filter(Boolean).join(" · "));
    this.value.parentElement.parentElement.dataset.tone = isAtLimit ? "warn" : "";
    this.marker.hidden = !Number.isFinite(value);
    if (this.isBounded)
      this.marker.style.left = `${clamp((100 * (value - min)) / (max - min), 0, 100)}%`;
  }
}

const BREAK = [null, null, null];

// Readings may be rarer than ticks, so only a loop that lacks them breaks the line.
function costCell(mode, cell) {
  if (Number.isFinite(cell?.[2])) return cell;
  return mode === undefined || mode === "waiting" || mode === "holding" ? BREAK : [];
}

// On the way to `safe`, the operating point no longer says where the plant is.
function inputCell(mode, cell = BREAK) {
  return mode === "tripped" || mode === "stopping" ? [cell[0], cell[1], null] : cell;
}

// The chart of the cost, and a card for each input.
class Board {
  constructor({ name, goal, cost_value: value, inputs }, zoom = false) {
    setText(byId("name"), name);
    setText(byId("goal"), value === "cost" ? `to ${goal}` : `${goal} ${value}`);
    byId("main").hidden = false;
    byId("inputs").replaceChildren();
    byId("inputs").dataset.count = inputs.length > 6 ? "many" : inputs.length;
    this.formatCost = toDigits;
    const format = (cost) => this.formatCost(cost);
    this.cost = new Chart(byId("cost"), { kind: "cost", label: "the cost", format, zoom });
    this.cards = inputs.map((entry) => new InputCard(entry, zoom));
    this.charts = [this.cost, ...this.cards.map((card) => card.chart)];
    this.scheme = matchMedia("(prefers-color-scheme: dark)");
    this.scheme.onchange = () => this.charts.forEach((chart) => chart.repaint());
  }

  // A row is [time, mode, ...], and then [low, high, line] for the cost and for each input.
  draw(rows) {
    const points = alongTime(rows);
    const [times, modes] = [0, 1].map((k) => points.map((row) => row[k]));
    this.charts.forEach((chart, index) => {
      const cells = points.map((row) => (index ? inputCell : costCell)(row[1], row[2 + index]));
      const [low, high, line] = [0, 1, 2].map((k) => cells.map((cell) => cell[k]));
      chart.draw(times, modes, { low, high, line });
    });
    const lines = [
      ["operating point", "line"],
      ["sent", "band"],
      ["limit", "dashes"],
    ];
    const tints = MODES.filter((mode) => modes.includes(mode)).map((mode) => [mode, mode]);
    fill(byId("key"), "li", ["span"], [...lines, ...tints]);
  }

  remove() {
    this.scheme.onchange = null;
    this.charts.forEach((chart) => chart.remove());
  }
}
