// The viewer of a run. Its data has these parts, with places in metres from `origin`:
//   clock    when the first scan was taken, in seconds into the bag and from midnight
//   site     what does not change: landmarks, the grid, wall changes, the path and the true path
//   series   the whole run in a few thousand columns, for the plots
//   moments  the scans that were kept, as columns; `returns` and `detections` are in the lidar's
//            frame, and each moment's end at its entry in `returnEnds` and `detectionEnds`

const TYPES = { f4: Float32Array, i2: Int16Array, i4: Int32Array, u1: Uint8Array };
const byId = (id) => document.getElementById(id);

function unpacked(_, value) {
  if (!value?.packed) return value;
  const text = atob(value.data), bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new TYPES[value.packed](bytes.buffer);
}

class Viewer {
  constructor({ origin, clock, otherName, site, series, moments }) {
    Object.assign(this, { origin, clock, otherName, site, moments, count: moments.times.length });
    this.paths = Object.fromEntries(Object.entries(site.paths).map(([key, xy]) => [key, pairs(xy)]));
    this.landmarks = pairs(site.landmarks).map((point, index) => ({
      point, name: site.names[index], ...site.faults[index],
    }));
    this.moment = this.momentAt(moments.first);
    this.map = new Plane(byId("map"), origin, (pen) => this.paintMap(pen));
    this.lidar = new Plane(byId("lidar"), [0, 0], (pen) => this.paintLidar(pen));
    const choose = (from, until) => this.show(this.worst(from, until));
    this.timeline = new Timeline(byId("timeline"), series, clock, otherName, choose);
    if (site.grid) {
      site.grid.picture = Object.assign(new Image(), { src: site.grid.image });
      site.grid.picture.onload = () => this.map.draw();
    }
    this.wireControls();
    this.writeLegend();
    this.map.frame(pairs(site.drive));
    this.lidar.frame(pairs(moments.extent));
    this.show(moments.first);
    this.follow(location.hash);
  }

  /** A link to "#scan=12" shows that scan, or the nearest one that the page holds. */
  follow(link) {
    const wanted = /^#scan=(\d+)$/.exec(link)?.[1];
    if (wanted === undefined) return;
    const { scans } = this.moments, miss = (index) => Math.abs(scans[index] - wanted);
    this.show(scans.reduce((best, _, index) => (miss(index) < miss(best) ? index : best), 0));
    byId("viewer").scrollIntoView({ block: "start" });
  }

  wireControls() {
    const slider = Object.assign(byId("slider"), { max: this.count - 1 });
    slider.oninput = () => this.show(slider.valueAsNumber);
    document.addEventListener("click", (event) => this.follow(event.target.getAttribute("href") ?? ""));
    byId("play").onclick = () => this.play(!this.timer);
    byId("zoom-in").onclick = () => this.map.zoom(2);
    byId("zoom-out").onclick = () => this.map.zoom(0.5);
    byId("to-site").onclick = () => this.map.frame(pairs(this.site.extent));
    byId("to-vehicle").onclick = () => {
      this.map.scale = Math.max(this.map.scale, 80);
      this.map.pin(this.moment.pose);
    };
  }

  writeLegend() {
    const { paths, landmarks, moments } = this, sighted = moments.weights.some(Number.isFinite);
    const entries = [
      ["━", BLUE, "path", paths.estimate.length],
      ["━", PALE, "ground truth", paths.truth.length],
      ["━", PURPLE, `path on ${this.otherName}, and the scan from there`, paths.other.length],
      ["▪", ORANGE, "dead reckoning", paths.blind.length],
      ["▪", SKY, "scan", moments.returns.length],
      ["▲", INK, "landmark", landmarks.length],
      ["▲", RED, "stopped counting", landmarks.some(({ faulty }) => faulty)],
      ["◯", GREEN, "weight over 0.5", sighted],
      ["◯", ORANGE, "0.1 to 0.5", sighted],
      ["◯", RED, "under 0.1", sighted],
      ["○", GREY, "unmatched detection", moments.weights.length && landmarks.length],
      ["■", PINK, "wall gone", paths.gone.length],
      ["■", GREEN, "wall appeared", paths.appeared.length],
    ];
    for (const [sign, colour, text] of entries.filter((entry) => entry[3])) {
      const item = byId("legend").appendChild(document.createElement("li"));
      item.append(Object.assign(document.createElement("b"), { textContent: sign }), text);
      item.firstChild.style.color = colour;
    }
  }

  momentAt(index) {
    const all = this.moments;
    const row = (values) => Array.from(values.subarray(3 * index, 3 * index + 3));
    const own = (values, ends, width) => values.subarray(width * (ends[index - 1] ?? 0), width * ends[index]);
    const [weights, landmarks] = [all.weights, all.landmarks].map((v) => own(v, all.detectionEnds, 1));
    // On walls alone, a detection plays no part.
    const centres = this.landmarks.length ? pairs(own(all.detections, all.detectionEnds, 2), all.unit) : [];
    const pose = row(all.poses), truth = row(all.truths), other = row(all.otherPoses);
    return {
      index,
      scan: all.scans[index],
      time: all.times[index],
      status: STATUSES[all.statuses[index]],
      reason: all.reasons[all.reasonIndices[index]],
      reliability: all.reliabilities[index],
      pose: Number.isNaN(pose[0]) ? null : pose,
      truth: Number.isNaN(truth[0]) ? null : truth,
      other: Number.isFinite(other[0]) ? other : null,
      mounting: row(all.mountings),
      fit: all.fits[index],
      otherFit: all.otherFits[index],
      error: all.errors[index],
      lidar: row(all.lidars),
      ellipse: row(all.ellipses),
      returns: pairs(own(all.returns, all.returnEnds, 2), all.unit),
      detections: centres.map((point, i) => ({
        point, weight: weights[i], landmark: this.landmarks[landmarks[i]],
      })),
    };
  }

  /** The moment with the largest error between two times, or else the nearest to them. */
  worst(from, until) {
    const { times, errors } = this.moments;
    const rank = (index) => {
      const outside = Math.max(from - times[index], times[index] - until);
      return outside > 0 ? -outside : errors[index] || 0;
    };
    return times.reduce((best, _, index) => (rank(index) > rank(best) ? index : best), 0);
  }

  show(index) {
    const { pose, time } = (this.moment = this.momentAt(index));
    byId("slider").value = index;
    byId("own-frame").hidden = Boolean(pose);
    byId("to-vehicle").disabled = !pose;
    byId("readout").textContent = this.describe(this.moment);
    this.map.draw();
    if (pose && !this.map.framed && !this.map.shows(pose)) this.map.pin(pose);
    this.lidar.draw();
    this.timeline.point(time);
  }

  /** In real time, except that a pause or a thinned stretch is not waited for. */
  play(playing) {
    clearTimeout(this.timer);
    this.timer = null;
    byId("play").textContent = playing ? "Pause" : "Play";
    if (!playing) return;
    const { times } = this.moments, index = (this.moment.index + 1) % this.count;
    this.show(index);
    if (index === this.count - 1) return this.play(false);
    this.timer = setTimeout(() => this.play(true), Math.min(1000 * (times[index + 1] - times[index]), 200));
  }

  describe({ scan, time, status, reason, reliability, pose, error, ellipse, detections, ...more }) {
    const length = (metres) => (metres < 1 ? `${(100 * metres).toFixed(1)} cm` : `${metres.toFixed(2)} m`);
    const percent = (share) => `${(100 * share).toFixed(0)}%`;
    const clock = this.clock.timeOfDay === null ? "" : `${timeOfDay(this.clock.timeOfDay + time, 1)}, `;
    const parts = [`${clock}${(this.clock.intoBag + time).toFixed(2)} s, scan ${scan + 1}`, status.name + (reason && `: ${reason}`)];
    parts.push(`reliability ${reliability.toFixed(3)}`);
    if (pose) {
      const [x, y] = this.origin.map((start, axis) => (start + pose[axis]).toFixed(2));
      const yaw = ((180 / Math.PI) * pose[2]).toFixed(1);
      parts.push(`x ${x} m, y ${y} m, yaw ${yaw}°, 95% ellipse ±${length(ellipse[0])}`);
    }
    if (Number.isFinite(more.fit)) parts.push(`scan fit ${percent(more.fit)}`);
    if (more.other) {
      const said = [];
      if (pose) said.push(`${length(Math.hypot(pose[0] - more.other[0], pose[1] - more.other[1]))} away`);
      if (Number.isFinite(more.otherFit)) said.push(`scan fit ${percent(more.otherFit)}`);
      if (said.length) parts.push(`${this.otherName}: ${said.join(", ")}`);
    }
    if (Number.isFinite(error)) parts.push(`error ${length(error)}`);
    const sighted = detections.filter(({ landmark }) => landmark).sort((a, b) => a.weight - b.weight);
    const weights = sighted.slice(0, 6).map((one) => `${one.weight.toFixed(2)} for landmark ${one.landmark.name}`);
    if (this.landmarks.length) parts.push(`${sighted.length} of ${detections.length} detections matched`);
    if (weights.length) parts.push(`${sighted.length > 6 ? "lowest " : ""}weights ${weights.join(", ")}`);
    return parts.join(" · ");
  }

  paintMap(pen) {
    const { map, paths, site, moment } = this, patch = Math.max(site.patch * map.scale, 3);
    if (site.grid?.picture.naturalWidth) drawGrid(pen, map, site.grid);
    drawDots(pen, map, paths.gone, PINK, patch);
    drawDots(pen, map, paths.appeared, GREEN, patch);
    drawPath(pen, map, paths.truth, PALE + "aa", 3.5);
    drawPath(pen, map, paths.other, PURPLE + "88", 1);
    drawPath(pen, map, paths.estimate, BLUE + "88", 1);
    drawDots(pen, map, paths.blind, ORANGE, 2.5);
    if (moment.other) {
      const lidar = [...placed(moment.other, moment.mounting), moment.other[2] + moment.mounting[2]];
      drawDots(pen, map, moment.returns.map((point) => placed(lidar, point)), PURPLE + "99", 2);
    }
    if (moment.pose) drawScan(pen, map, moment, moment.lidar);
    drawLandmarks(pen, map, this.landmarks);
    if (moment.truth) drawPose(pen, map, moment.truth, GREY, 3.2);
    if (moment.other) drawPose(pen, map, moment.other, PURPLE);
    if (moment.pose) {
      drawEllipse(pen, map, moment.pose, moment.ellipse, moment.status.colour);
      drawPose(pen, map, moment.pose, moment.status.colour);
    }
  }

  paintLidar(pen) {
    const detections = this.moment.detections.map(({ point, weight }) => ({ point, weight }));
    drawScan(pen, this.lidar, { ...this.moment, detections }, [0, 0, 0]);
    drawPose(pen, this.lidar, [0, 0, 0], INK);
  }
}

const viewer = new Viewer(JSON.parse(byId("viewer-data").textContent, unpacked));
