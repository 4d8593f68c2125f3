/** The largest of some numbers, which may hold NaN, or 0. */
function peak(numbers) {
  return numbers.reduce((most, value) => (value > most ? value : most), 0);
}

/** Plots over time, one below the other. A click or a drag calls `choose(from, until)`. */
class Timeline {
  static LEFT = 84;
  static RIGHT = 10;

  constructor(canvas, series, clock, otherName, choose) {
    Object.assign(this, { canvas, series, clock, otherName, time: 0, duration: series.duration || 1 });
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
    const { fit, otherFit, apart, externalWeights } = this.series;
    const known = (values) => values.some(Number.isFinite), rows = [];
    this.bottom = 0;
    const add = (title, height, draw) => {
      const top = this.bottom + (title ? 24 : 2);
      rows.push({ title, top, height, draw });
      this.bottom = top + height;
    };
    const plot = (values, band) => (pen, row) => this.drawPlot(pen, row, values, band);
    const lane = (name, codes, colours) => (pen, row) => this.drawLane(pen, row, name, codes, colours);
    if (known(fit) || known(otherFit)) {
      const whose = known(otherFit) ? `. Blue: our poses. Purple: those on ${this.otherName}` : "";
      add(`Scan fit: the returns within 10 cm of a wall (%)${whose}`, 90, (pen, row) => {
        this.drawScale(pen, row, 100);
        this.drawCurve(pen, row, otherFit, 100, otherFit, PURPLE);
        this.drawCurve(pen, row, fit, 100, fit);
      });
    }
    if (known(apart)) {
      add(`Distance from our poses to those on ${this.otherName} (cm)`, 56, (pen, row) => {
        const most = Math.max(peak(apart), 1);
        this.drawScale(pen, row, most);
        this.drawCurve(pen, row, apart, most, apart, PURPLE);
      });
    }
    if (known(position)) {
      add("Position error (cm). Shaded: the long radius of the 95% ellipse", 110, plot(position, radius));
      add("Heading error (°)", 56, plot(heading));
    } else if (known(radius)) {
      add("The long radius of the 95% ellipse (cm)", 90, plot(radius, radius));
    }
    add("Reliability: the probability that the best track is right", 44, (pen, row) => {
      this.drawScale(pen, row, 1);
      this.drawCurve(pen, row, reliability, 1, reliability);
    });
    if (known(externalWeights)) {
      add("The weight of each external pose. Red ones counted for less than half", 44, (pen, row) => {
        this.drawScale(pen, row, 1);
        this.drawWeights(pen, row, externalWeights);
      });
    }
    const colours = STATUSES.map(({ colour }) => colour);
    const jumps = this.series.jumps.length ? ". A black mark is a jump of over 1 m" : "";
    add(`Status: tracking is blue, dead reckoning orange, and lost red${jumps}`, 11, (pen, row) => {
      this.drawLane(pen, row, "", status, colours);
      for (const time of this.series.jumps) {
        const x = this.toScreen(time);
        line(pen, [[x, row.top - 2], [x, row.top + row.height + 2]], INK, 4);
      }
    });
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
    const dated = this.clock.timeOfDay !== null;
    const start = dated ? this.clock.timeOfDay : this.clock.intoBag;
    for (const [time, text] of (dated ? clockTicks : ticks)(start, start + this.duration, this.span / 110)) {
      const x = this.toScreen(time - start);
      line(pen, [[x, 20], [x, this.bottom + 4]], RULE);
      label(pen, text, x, this.bottom + 14, QUIET, "center");
    }
    label(pen, dated ? "time" : "time (s)", Timeline.LEFT - 34, this.bottom + 14, QUIET, "right");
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
    // An ellipse that has grown wide must not flatten the error.
    const most = Math.max(peak(values), Math.min(peak(band), 6 * peak(values)), 0.01);
    band.forEach((value, column) => {
      const height = row.height * Math.min(value / most, 1);
      this.fill(pen, column, row.top + row.height - height, height, "#dbe9f3");
    });
    this.drawScale(pen, row, most);
    // Truth that is given for some scans only still makes a line, except where the pose is lost.
    this.drawCurve(pen, row, values, most, this.series.radius);
  }

  /** Rules and labels from 0 to `most`. */
  drawScale(pen, { top, height }, most) {
    const y = (value) => top + height * (1 - value / most);
    for (const [value, text] of ticks(0, most, Math.max(height / 30, 2.6))) {
      line(pen, [[Timeline.LEFT, y(value)], [Timeline.LEFT + this.span, y(value)]], "#1f293312");
      label(pen, text, Timeline.LEFT - 6, y(value), QUIET, "right");
    }
  }

  /** `values` from 0 to `most`. The line breaks at a pause, and where `defined` is NaN. */
  drawCurve(pen, { top, height }, values, most, defined, colour = BLUE) {
    const y = (value) => top + height * (1 - Math.min(value / most, 1));
    const { starts, ends } = this.series, points = [];
    values.forEach((value, column) => {
      if (Number.isNaN(defined[column]) || starts[column] > ends[column - 1] + 1e-3) points.push([]);
      if (Number.isFinite(value)) points.push([this.toScreen(starts[column]), y(value)]);
    });
    line(pen, points, colour);
  }

  drawWeights(pen, { top, height }, weights) {
    weights.forEach((weight, column) => {
      if (Number.isNaN(weight)) return;
      pen.fillStyle = weight < 0.5 ? RED : GREEN;
      pen.fillRect(this.toScreen(this.series.starts[column]) - 1.5, top + height * (1 - weight) - 1.5, 3, 3);
    });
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
