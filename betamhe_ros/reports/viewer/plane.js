/** A canvas that shows metres. The wheel or a double click zooms it, and dragging moves it. */
class Plane {
  /** `origin` is added to the axes' labels. `paint` draws the contents with a pen. */
  constructor(canvas, origin, paint) {
    Object.assign(this, { canvas, origin, paint, centre: [0, 0], scale: 50 });
    this.framed = null; // the points that fill the view, until the reader moves it
    const pointer = (event) => [event.offsetX, event.offsetY];
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(2 ** (-event.deltaY / (event.deltaMode ? 10 : 300)), pointer(event));
    }, { passive: false });
    canvas.ondblclick = (event) => this.zoom(2, pointer(event));
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.held = this.toWorld(pointer(event));
    };
    canvas.onpointermove = (event) => {
      if (canvas.hasPointerCapture(event.pointerId)) this.pin(this.held, pointer(event));
    };
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  toScreen([x, y]) {
    return [
      this.width / 2 + (x - this.centre[0]) * this.scale,
      this.height / 2 - (y - this.centre[1]) * this.scale,
    ];
  }

  toWorld([x, y]) {
    return [
      this.centre[0] + (x - this.width / 2) / this.scale,
      this.centre[1] - (y - this.height / 2) / this.scale,
    ];
  }

  shows(point) {
    const [x, y] = this.toScreen(point);
    return x >= 0 && x <= this.width && y >= 0 && y <= this.height;
  }

  zoom(factor, pixel = [this.width / 2, this.height / 2]) {
    const point = this.toWorld(pixel);
    this.scale = Math.min(Math.max(this.scale * factor, 1e-5), 1e4);
    this.pin(point, pixel);
  }

  /** Move the view so that `point` lies at `pixel`. */
  pin(point, pixel = [this.width / 2, this.height / 2]) {
    const there = this.toWorld(pixel);
    this.centre = this.centre.map((value, axis) => value + point[axis] - there[axis]);
    this.framed = null;
    this.draw();
  }

  frame(points) {
    this.framed = points.filter(([x, y]) => Number.isFinite(x + y));
    this.draw();
  }

  draw() {
    [this.width, this.height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    if (!this.width) return;
    if (this.framed?.length) this.fit(this.framed);
    const pen = clearedPen(this.canvas);
    this.paint(pen);
    this.drawAxes(pen);
  }

  fit(points) {
    const margin = 80, least = 3; // pixels and metres
    const spans = [0, 1].map((axis) => {
      const low = points.reduce((value, point) => Math.min(value, point[axis]), Infinity);
      const high = points.reduce((value, point) => Math.max(value, point[axis]), -Infinity);
      this.centre[axis] = (low + high) / 2;
      return Math.max(high - low, least);
    });
    const room = [this.width, this.height].map((size) => Math.max(size - margin, margin));
    this.scale = Math.min(room[0] / spans[0], room[1] / spans[1]);
  }

  drawAxes(pen) {
    const [left, top] = this.toWorld([50, 30]);
    const [right, bottom] = this.toWorld([this.width - 50, this.height - 25]);
    const [x0, y0] = this.origin, rule = "#1f293312";
    for (const [value, text] of ticks(left + x0, right + x0, this.width / 130)) {
      const [x] = this.toScreen([value - x0, 0]);
      line(pen, [[x, 0], [x, this.height]], rule);
      label(pen, text, x, this.height - 10, QUIET, "center");
    }
    for (const [value, text] of ticks(bottom + y0, top + y0, this.height / 130)) {
      const [, y] = this.toScreen([0, value - y0]);
      line(pen, [[0, y], [this.width, y]], rule);
      label(pen, text, 6, y);
    }
    label(pen, "x (m)", this.width - 6, this.height - 10, QUIET, "right");
    label(pen, "y (m)", 6, 12);
  }
}
