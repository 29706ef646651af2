// Charts of a line with a band behind it. Over time, they add limits and a tint for each mode.

const AXIS_FONT = "11px system-ui, sans-serif";
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

// Its data are four columns: x, the band's low and high edges, and the line.
class BaseChart {
  constructor(host, kind, description) {
    Object.assign(this, { host, kind });
    host.classList.add("chart", kind);
    host.setAttribute("role", "img");
    host.setAttribute("aria-label", description);
  }

  create({ xAxis, hooks, ...own }) {
    const axis = {
      font: AXIS_FONT,
      stroke: () => colour("faint"),
      grid: { stroke: () => colour("grid"), width: 1 },
      ticks: { show: false },
    };
    const pale = () => colour(`${this.kind}-pale`);
    const paths = this.kind === "input" ? uPlot.paths.stepped({ align: 1 }) : uPlot.paths.linear();
    const edge = { stroke: pale, width: 1, paths, points: { show: false } };
    const line = { ...edge, stroke: () => colour(this.kind), width: 1.75 };
    const options = {
      ...this.size(),
      padding: [6, 26, 0, 0],
      legend: { show: false },
      series: [{}, edge, edge, line],
      bands: [{ series: [2, 1], fill: () => `${pale()}70` }],
      axes: [
        { ...axis, size: 24, ...xAxis },
        {
          ...axis,
          splits: (_, _a, low, high) => roundTicks(low, high, this.size().height / 30),
          values: (_, ticks) => tickLabels(ticks),
          size: (_, labels) => 12 + 7 * Math.max(4, ...(labels ?? []).map((text) => text.length)),
        },
      ],
      hooks: { ...hooks, setCursor: [(plot) => this.showReadOut(plot)] },
      ...own,
    };
    this.plot = new uPlot(options, [[], [], [], []], this.host);
    this.readOut = add(this.host, "span", "read-out");
    this.watcher = new ResizeObserver(() => this.plot.setSize(this.size()));
    this.watcher.observe(this.host);
  }

  repaint() {
    this.plot.redraw(false, true);
  }

  remove() {
    this.watcher.disconnect();
    this.plot.destroy();
    this.readOut.remove();
  }

  size() {
    return { width: Math.max(this.host.clientWidth, 200), height: this.host.clientHeight || 100 };
  }

  showReadOut({ cursor: { idx }, data }) {
    const [x, value] = [data[0][idx], data[3][idx] ?? data[2][idx]];
    if (this.readOut) setText(this.readOut, x === undefined ? "" : this.describe(x, value));
  }
}

class Chart extends BaseChart {
  // `kind` is "cost", "input" or "signal". `format` turns a value into text for the read-out.
  // A limit has a `value` and a `tone`.
  constructor(host, { kind, label, format, limits = [], zoom = false }) {
    super(host, kind, `Chart of ${label} over time`);
    Object.assign(this, { format, limits, modes: [] });
    this.create({
      cursor: { y: false, points: { show: false }, drag: { x: zoom }, sync: { key: "time" } },
      scales: {
        x: { range: (_, first, last) => (last > first ? [first, last] : [first, first + 1]) },
        y: { range: (plot) => padded(this.range(plot)) },
      },
      xAxis: { space: 72, values: (_, ticks, _a, _s, step) => timeLabels(ticks, step) },
      hooks: {
        drawClear: [(plot) => this.tintModes(plot)],
        draw: [(plot) => this.drawLimits(plot)],
      },
    });
  }

  // The columns are as long as `times`, and a line is drawn across undefined but broken by null.
  draw(times, modes, { low, high, line }) {
    this.modes = modes;
    this.host.classList.toggle("empty", times.length < 2 || !extent(high, line));
    this.plot.setData([times, low, high, line]);
  }

  range(plot) {
    const [first, last] = plot.series[0].idxs ?? [];
    const [, low, high, line] = plot.data.map((column) => column.slice(first, last + 1));
    if (this.kind === "cost") return tameExtent(line, low, high);
    const [range, limits] = [extent(low, high, line), this.limits.map(({ value }) => value)];
    return withLimits(this.kind === "signal" ? withNearest(range, limits) : range, limits);
  }

  tintModes(plot) {
    const { ctx, bbox, data } = plot;
    const x = (k) => clamp(plot.valToPos(data[0][k], "x", true), bbox.left, bbox.left + bbox.width);
    let from = 0;
    ctx.save();
    ctx.globalAlpha = 0.16;
    this.modes.forEach((mode, k) => {
      if (mode === this.modes[k + 1]) return;
      if (mode && mode !== "seeking") {
        const width = x(Math.min(k + 1, this.modes.length - 1)) - x(from);
        ctx.fillStyle = colour(mode);
        if (width > 0) ctx.fillRect(x(from), bbox.top, Math.max(width, 2), bbox.height);
      }
      from = k + 1;
    });
    ctx.restore();
  }

  drawLimits(plot) {
    const { ctx, bbox, scales } = plot;
    ctx.save();
    ctx.lineWidth = devicePixelRatio;
    ctx.setLineDash([4 * devicePixelRatio, 4 * devicePixelRatio]);
    for (const { value, tone } of this.limits) {
      if (value === null || value < scales.y.min || value > scales.y.max) continue;
      const y = Math.round(plot.valToPos(value, "y", true)) + 0.5;
      ctx.strokeStyle = colour(tone);
      ctx.beginPath();
      ctx.moveTo(bbox.left, y);
      ctx.lineTo(bbox.left + bbox.width, y);
      ctx.stroke();
    }
    ctx.restore();
  }

  describe(time, value) {
    return `${timeOfDay(time)}  ${this.format(value)}`;
  }
}
