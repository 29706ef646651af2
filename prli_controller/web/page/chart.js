// One chart over time: a line, a band behind it, the limits, and a tint for each mode.

const AXIS_FONT = "11px system-ui, sans-serif";
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

class Chart {
  // `kind` is "cost" or "input". `format` turns a value into text for the pointer's read-out.
  constructor(host, { kind, label, format, limits = [], zoom = false }) {
    Object.assign(this, { host, kind, format, limits, modes: [] });
    host.classList.add("chart", kind);
    host.setAttribute("role", "img");
    host.setAttribute("aria-label", `Chart of ${label} over time`);
    this.plot = new uPlot(this.options(zoom), [[], [], [], []], host);
    this.readOut = add(host, "span", "read-out");
    this.watcher = new ResizeObserver(() => this.plot.setSize(this.size()));
    this.watcher.observe(host);
  }

  // The columns are as long as `times`, and a line is drawn across undefined but broken by null.
  draw(times, modes, { low, high, line }) {
    this.modes = modes;
    this.host.classList.toggle("empty", times.length < 2 || !extent(high, line));
    this.plot.setData([times, low, high, line]);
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

  options(zoom) {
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
    return {
      ...this.size(),
      padding: [6, 26, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: zoom }, sync: { key: "time" } },
      scales: {
        x: { range: (_, first, last) => (last > first ? [first, last] : [first, first + 1]) },
        y: { range: (plot) => padded(this.range(plot)) },
      },
      series: [{}, edge, edge, line],
      bands: [{ series: [2, 1], fill: () => `${pale()}70` }],
      axes: [
        {
          ...axis,
          size: 24,
          space: 72,
          values: (_, ticks, _a, _s, step) => timeLabels(ticks, step),
        },
        {
          ...axis,
          splits: (_, _a, low, high) => roundTicks(low, high, this.size().height / 30),
          values: (_, ticks) => tickLabels(ticks),
          size: (_, labels) => 12 + 7 * Math.max(4, ...(labels ?? []).map((text) => text.length)),
        },
      ],
      hooks: {
        drawClear: [(plot) => this.tintModes(plot)],
        draw: [(plot) => this.drawLimits(plot)],
        setCursor: [(plot) => this.showReadOut(plot)],
      },
    };
  }

  range(plot) {
    const [first, last] = plot.series[0].idxs ?? [];
    const [, low, high, line] = plot.data.map((column) => column.slice(first, last + 1));
    if (this.kind === "cost") return tameExtent(line, low, high);
    return withLimits(extent(low, high, line), this.limits);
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
    ctx.strokeStyle = colour("limit");
    ctx.lineWidth = devicePixelRatio;
    ctx.setLineDash([4 * devicePixelRatio, 4 * devicePixelRatio]);
    ctx.beginPath();
    for (const limit of this.limits) {
      if (limit === null || limit < scales.y.min || limit > scales.y.max) continue;
      const y = Math.round(plot.valToPos(limit, "y", true)) + 0.5;
      ctx.moveTo(bbox.left, y);
      ctx.lineTo(bbox.left + bbox.width, y);
    }
    ctx.stroke();
    ctx.restore();
  }

  showReadOut({ cursor: { idx }, data }) {
    const time = data[0][idx];
    const value = data[3][idx] ?? data[2][idx];
    const text = time === undefined ? "" : `${timeOfDay(time)}  ${this.format(value)}`;
    if (this.readOut) setText(this.readOut, text);
  }
}
