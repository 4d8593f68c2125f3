"use strict";
// What the map and the plots share.

// The Okabe-Ito palette of the other plots, with a red that stands further from its orange.
const BLUE = "#0072b2", SKY = "#56b4e9", RED = "#c62828", GREEN = "#009e73", ORANGE = "#e69f00";
const PINK = "#cc79a7", INK = "#1f2933", QUIET = "#5f6c7b", GREY = "#9aa5b1", PALE = "#c5ced8";
const PURPLE = "#7b3294"; // all that belongs to another localizer
const RULE = "#e9edf1";

const STATUSES = [
  { name: "tracking", colour: BLUE },
  { name: "dead reckoning", colour: ORANGE },
  { name: "lost", colour: RED },
];

/** An empty canvas at the screen's resolution, whose pen works in the page's pixels. */
function clearedPen(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.lineJoin = "round";
  return pen;
}

/** Round values from `low` to `high`, about `count` of them, each with its label. */
function ticks(low, high, count) {
  const rough = (high - low) / count;
  if (!(rough > 0 && rough < Infinity)) return [];
  const power = Math.floor(Math.log10(rough));
  const step = 10 ** power * [1, 2, 5, 10].find((factor) => factor * 10 ** power >= 0.99 * rough);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 9);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => {
    const value = (first + index) * step;
    return [value, value.toFixed(decimals)];
  });
}

/** Seconds from midnight as 14:10:05, with so many decimals. */
function timeOfDay(seconds, decimals = 0) {
  const text = new Date(Math.round(1000 * seconds)).toISOString();
  return text.slice(11, decimals ? 20 + decimals : 19);
}

/** Round times of day from `low` to `high`, about `count` of them, each with its label. */
function clockTicks(low, high, count) {
  const steps = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600];
  const rough = (high - low) / count;
  const step = steps.find((each) => each >= rough) ?? 43200 * Math.ceil(rough / 43200);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => {
    const value = (first + index) * step;
    return [value, timeOfDay(value)];
  });
}

/** A line through points [x, y], which breaks at one that is not a number. */
function line(pen, points, colour, width = 1) {
  pen.beginPath();
  let down = false;
  for (const [x, y] of points) {
    const known = Number.isFinite(x + y);
    if (known && !down) pen.moveTo(x, y);
    if (known) pen.lineTo(x, y);
    down = known;
  }
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: "round" });
  pen.stroke();
}

function label(pen, text, x, y, colour = QUIET, align = "left") {
  Object.assign(pen, { fillStyle: colour, textAlign: align, textBaseline: "middle" });
  Object.assign(pen, { strokeStyle: "#fffc", lineWidth: 3 });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

/** A flat array of x, y, x, y, … as points, each multiplied by `unit`. */
function pairs(values, unit = 1) {
  return Array.from({ length: values.length / 2 }, (_, index) => [
    unit * values[2 * index],
    unit * values[2 * index + 1],
  ]);
}

/** A point that is given in the frame `pose`, in the outer frame. */
function placed([x, y, yaw], [ahead, left]) {
  const cos = Math.cos(yaw), sin = Math.sin(yaw);
  return [x + cos * ahead - sin * left, y + sin * ahead + cos * left];
}
