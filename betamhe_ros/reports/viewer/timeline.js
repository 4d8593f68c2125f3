/** Plots over time, one below the other. A click or a drag calls `choose(from, until)`. */
class Timeline {
  static LEFT = 84;
  static RIGHT = 10;

  constructor(canvas, series, choose) {
    Object.assign(this, { canvas, series, time: 0, duration: series.duration || 1 });
    this.rows = this.layOut();
    canvas.style.height = `${this.bottom + 24}px`;
    const pick = ({ offsetX }) => choose(this.toTime(offsetX - 1), this.toTime(offsetX + 1));
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      pick(event);
    };
    canvas.onpointermove = (event) => canvas.hasPointerCapture(event.pointerId) && pick(event);
    new ResizeObserver(() => this.drawPlots()).observe(canvas);
  }

  layOut() {
    const { position, heading, radius, reliability, status, lanes } = this.series;
    const known = (values) => values.some(Number.isFinite), rows = [];
    this.bottom = 0;
    const add = (title, height, draw) => {
      const top = this.bottom + (title ? 24 : 2);
      rows.push({ title, top, height, draw });
      this.bottom = top + height;
    };
    const plot = (values, band) => (pen, row) => this.drawPlot(pen, row, values, band);
    const lane = (name, codes, colours) => (pen, row) => this.drawLane(pen, row, name, codes, colours);
    if (known(position)) {
      add("Position error (cm). Shaded: the long radius of the 95% ellipse", 110, plot(position, radius));
      add("Heading error (°)", 56, plot(heading));
    } else if (known(radius)) {
      add("The long radius of the 95% ellipse (cm)", 90, plot(radius, radius));
    }
    add("Reliability: the probability that the best track is right", 44, (pen, row) => {
      this.drawCurve(pen, row, reliability, 1, reliability);
    });
    const colours = STATUSES.map(({ colour }) => colour);
    add("Status: tracking is blue, dead reckoning orange, and lost red", 11, lane("", status, colours));
    lanes.forEach(({ name, codes }, index) => {
      const title = index ? "" : this.series.lanesTitle;
      add(title, 11, lane(name, codes, [null, PALE, RED]));
    });
    return rows;
  }

  toScreen(time) {
    return Timeline.LEFT + (time / this.duration) * this.span;
  }

  toTime(x) {
    return ((x - Timeline.LEFT) / this.span) * this.duration;
  }

  /** The plots are drawn once for each width, and only the cursor after that. */
  drawPlots() {
    if (!this.canvas.clientWidth) return;
    const pen = clearedPen(this.canvas);
    this.span = this.canvas.clientWidth - Timeline.LEFT - Timeline.RIGHT;
    for (const [time, text] of ticks(0, this.duration, this.span / 110)) {
      const x = this.toScreen(time);
      line(pen, [[x, 20], [x, this.bottom + 4]], RULE);
      label(pen, text, x, this.bottom + 14, QUIET, "center");
    }
    label(pen, "time (s)", Timeline.LEFT - 14, this.bottom + 14, QUIET, "right");
    for (const row of this.rows) {
      label(pen, row.title, Timeline.LEFT, row.top - 10, INK);
      row.draw(pen, row);
    }
    this.plots = pen.getImageData(0, 0, this.canvas.width, this.canvas.height);
    this.point(this.time);
  }

  point(time) {
    this.time = time;
    if (!this.plots) return;
    const pen = this.canvas.getContext("2d"), x = this.toScreen(time);
    pen.putImageData(this.plots, 0, 0);
    line(pen, [[x, 20], [x, this.bottom + 4]], INK);
  }

  drawPlot(pen, row, values, band = []) {
    const peak = (numbers) => numbers.reduce((most, value) => (value > most ? value : most), 0);
    // An ellipse that has grown wide must not flatten the error.
    const most = Math.max(peak(values), Math.min(peak(band), 6 * peak(values)), 0.01);
    band.forEach((value, column) => {
      const height = row.height * Math.min(value / most, 1);
      this.fill(pen, column, row.top + row.height - height, height, "#dbe9f3");
    });
    // Truth that is given for some scans only still makes a line, except where the pose is lost.
    this.drawCurve(pen, row, values, most, this.series.radius);
  }

  /** `values` from 0 to `most`. The line breaks at a pause, and where `defined` is NaN. */
  drawCurve(pen, { top, height }, values, most, defined) {
    const y = (value) => top + height * (1 - Math.min(value / most, 1));
    for (const [value, text] of ticks(0, most, Math.max(height / 30, 2.6))) {
      line(pen, [[Timeline.LEFT, y(value)], [Timeline.LEFT + this.span, y(value)]], "#1f293312");
      label(pen, text, Timeline.LEFT - 6, y(value), QUIET, "right");
    }
    const { starts, ends } = this.series, points = [];
    values.forEach((value, column) => {
      if (Number.isNaN(defined[column]) || starts[column] > ends[column - 1] + 1e-3) points.push([]);
      if (Number.isFinite(value)) points.push([this.toScreen(starts[column]), y(value)]);
    });
    line(pen, points, BLUE);
  }

  /** Higher codes are drawn last, so that a short mishap shows in a long run. */
  drawLane(pen, { top, height }, name, codes, colours) {
    const short = name.length > 11 ? `${name.slice(0, 10)}…` : name;
    label(pen, short, Timeline.LEFT - 6, top + height / 2, QUIET, "right");
    colours.forEach((colour, wanted) => {
      codes.forEach((code, column) => {
        if (colour && code === wanted) this.fill(pen, column, top, height, colour);
      });
    });
  }

  fill(pen, column, top, height, colour) {
    const [left, right] = [this.series.starts, this.series.ends].map((times) =>
      Math.round(this.toScreen(times[column])));
    pen.fillStyle = colour;
    pen.fillRect(left, top, Math.max(right - left, 1), height);
  }
}
