// What is drawn on a plane. Points are in metres.

function drawGrid(pen, plane, { picture, pose, cell }) {
  const size = cell * plane.scale;
  pen.save();
  pen.translate(...plane.toScreen(pose));
  pen.rotate(-pose[2]);
  pen.scale(size, -size);
  pen.imageSmoothingEnabled = size < 1.5;
  pen.drawImage(picture, 0, 0);
  pen.restore();
}

function drawPath(pen, plane, points, colour, width) {
  line(pen, points.map((point) => plane.toScreen(point)), colour, width);
}

function drawDots(pen, plane, points, colour, size) {
  pen.fillStyle = colour;
  for (const point of points) {
    const [x, y] = plane.toScreen(point);
    pen.fillRect(x - size / 2, y - size / 2, size, size);
  }
}

/** A name that would cover another one waits until the reader zooms in. */
function drawLandmarks(pen, plane, landmarks) {
  const shown = landmarks.filter(({ point }) => plane.shows(point));
  const size = shown.length > 1000 ? 2 : shown.length > 50 ? 3.5 : 5.5, named = [];
  for (const { point, name, faulty, seenAt } of shown) {
    const [x, y] = plane.toScreen(point), colour = faulty ? RED : INK;
    if (seenAt) drawPath(pen, plane, [point, seenAt], RED, 1.5);
    pen.beginPath();
    pen.moveTo(x, y - 1.15 * size);
    pen.lineTo(x + size, y + 0.6 * size);
    pen.lineTo(x - size, y + 0.6 * size);
    pen.fillStyle = colour;
    pen.fill();
    if (shown.length > 1000) continue;
    const box = { x: x + 1.7 * size, y: y - 1.4 * size, width: pen.measureText(name).width };
    const covers = (other) =>
      Math.abs(other.y - box.y) < 11 && other.x < box.x + box.width && box.x < other.x + other.width;
    if (named.some(covers)) continue;
    named.push(box);
    label(pen, name, box.x, box.y, colour);
  }
}

function weightColour(weight) {
  return weight >= 0.5 ? GREEN : weight >= 0.1 ? ORANGE : RED;
}

/** A scan from a lidar at `pose`. A line joins each detection to the landmark it was taken for. */
function drawScan(pen, plane, { returns, detections }, pose) {
  drawDots(pen, plane, returns.map((point) => placed(pose, point)), SKY, 2.5);
  for (const { point, weight, landmark } of detections) {
    const centre = placed(pose, point), clutter = Number.isNaN(weight);
    const colour = clutter ? GREY : weightColour(weight);
    if (landmark) drawPath(pen, plane, [pose, centre], colour + "55", 1);
    if (landmark) drawPath(pen, plane, [centre, landmark.point], colour, 1.5);
    pen.beginPath();
    pen.arc(...plane.toScreen(centre), clutter ? 4 : 8, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle: colour, lineWidth: clutter ? 1.2 : 2.2 });
    pen.stroke();
  }
}

/** A dot with an arrow along its heading. */
function drawPose(pen, plane, pose, colour, width = 2.2) {
  const at = (ahead, left) => placed(pose, [ahead / plane.scale, left / plane.scale]);
  drawPath(pen, plane, [pose, at(28, 0), at(20, 5), at(28, 0), at(20, -5)], colour, width);
  pen.beginPath();
  pen.arc(...plane.toScreen(pose), 1.5 * width, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}

function drawEllipse(pen, plane, centre, [long, short, angle], colour) {
  pen.beginPath();
  pen.ellipse(...plane.toScreen(centre), long * plane.scale, short * plane.scale, -angle, 0, 7);
  Object.assign(pen, { fillStyle: colour + "2a", strokeStyle: colour, lineWidth: 1 });
  pen.fill();
  pen.stroke();
}
