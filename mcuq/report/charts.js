// Small SVG charts for a report. Text goes in as text nodes, never as markup.
"use strict";

const COLOUR = {
  ink: "#1c2733", grey: "#5f6b78", faint: "#e3e7eb", sky: "#56b4e9",
  symmetric: "#0072b2", shortest: "#009e73", linear: "#e69f00",
};
const SERIES = ["#0072b2", "#e69f00", "#009e73", "#d55e00"];

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

const element = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

function shape(parent, tag, attributes, text) {
  return parent.appendChild(fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, [text]));
}

function canvas(name, title, width, height) {
  const svg = shape(document.createDocumentFragment(), "svg", {
    viewBox: `0 0 ${width} ${height}`, width, class: `chart ${name}`, role: "img", "aria-label": title,
  });
  shape(svg, "text", { x: 0, y: 14, class: "title" }, title);
  return svg;
}

// Round values within [low, high], each with its label.
function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const found = [], first = Math.ceil(low / step);
  for (let i = 0; i <= count && (first + i) * step <= high; i++) {
    const value = Number(((first + i) * step).toPrecision(15)), size = Math.abs(value);
    const text = size && (size < 1e-4 || step >= 1e6) ? value.toExponential().replace("e+", "e") : String(value);
    found.push([value, text.replace(/^-/, "−")]);
  }
  return found.length < 2 && count < 12 ? ticks(low, high, count + 2) : found;
}

// Counts on a logarithmic axis: the densest set whose labels stay apart. `x` gives a logarithm's place in pixels.
function decadeTicks([low, high], x) {
  let marks;
  for (const [factors, stride] of [[[1, 2, 5], 1], [[1, 3], 1], [[1], 1], [[1], 2]]) {
    marks = Array.from({ length: 12 }, (_, i) => factors.map((factor) => factor * 10 ** (i * stride))).flat()
      .map((count) => [Math.log10(count), count.toLocaleString("en")]).filter(([at]) => at >= low && at <= high);
    if (marks.slice(1).every(([at, text], i) => x(at) - x(marks[i][0]) > 3.7 * (text + marks[i][1]).length + 4)) break;
  }
  return marks;
}

function padded(values) {
  const finite = values.filter(Number.isFinite);
  const low = finite.reduce((a, b) => Math.min(a, b), Infinity), high = finite.reduce((a, b) => Math.max(a, b), -Infinity);
  const margin = 0.06 * (high - low || Math.abs(high) || 1);
  return [low - margin, high + margin];
}

// A panel within the box [left, top, right, bottom], and the means to draw in it in the data's units.
function frame(svg, [left, top, right, bottom], xRange, yRange) {
  const x = (value) => left + ((right - left) * (value - xRange[0])) / (xRange[1] - xRange[0]);
  const y = (value) => bottom - ((bottom - top) * (value - yRange[0])) / (yRange[1] - yRange[0]);
  const box = { x: left, y: top, width: right - left, height: bottom - top };
  const inside = shape(svg, "svg", { ...box, viewBox: Object.values(box).join(" ") });  // it clips
  const route = (points) => points.filter((point) => point.every(Number.isFinite))
    .map(([a, b], i) => `${i ? "L" : "M"}${x(a).toFixed(1)} ${y(b).toFixed(1)}`).join("");
  return {
    x, y,
    line: (points, stroke, more) =>
      shape(inside, "path", { d: route(points), stroke, fill: "none", "stroke-width": 1.5, ...more }),
    area: (points, colour, opacity = 1) => shape(inside, "path", { d: route(points), fill: colour, opacity }),
    dot: (a, b, colour, r = 3) => shape(inside, "circle", { cx: x(a), cy: y(b), r, fill: colour }),
    xAxis(name, marks = ticks(...xRange, String(ticks(...xRange, 6)[0]?.[1]).length > 7 ? 3 : 6)) {
      shape(svg, "path", { d: `M${left} ${bottom}H${right}${marks.map(([at]) => `M${x(at)} ${bottom}v4`).join("")}`, class: "axis" });
      for (const [at, text] of marks) shape(svg, "text", { x: x(at), y: bottom + 16, class: "middle" }, text);
      shape(svg, "text", { x: (left + right) / 2, y: bottom + 33, class: "middle" }, name);
    },
    yAxis(name, count = 5) {
      const marks = ticks(...yRange, count);
      shape(svg, "path", { d: `M${left} ${top}V${bottom}${marks.map(([at]) => `M${left} ${y(at)}h-4`).join("")}`, class: "axis" });
      for (const [at, text] of marks) shape(svg, "text", { x: left - 7, y: y(at) + 4, class: "end" }, text);
      shape(svg, "text", { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)`, class: "middle" }, name);
    },
  };
}

function legend(svg, x, y, entries) {
  for (const [name, colour] of entries) {
    shape(svg, "rect", { x, y: y - 7, width: 12, height: 6, fill: colour });
    shape(svg, "text", { x: x + 16, y }, name);
    x += 28 + 6 * name.length;
  }
}

function histogram(detail) {
  const { range, binned, bars, curve, value, intervals, cut } = detail.density, [low, high] = range;
  const svg = canvas("histogram", `Distribution${cut ? " (the tails run on)" : ""}`, 380, 270);
  const plot = frame(svg, [14, 40, 366, 232], range, [-36 * intervals.length - 12, 205]);
  const at = (i, count, [from, to] = binned) => from + ((to - from) * i) / count;
  const steps = bars.flatMap((height, i) => [[at(i, bars.length), height], [at(i + 1, bars.length), height]]);
  plot.area([[binned[0], 0], ...steps, [binned[1], 0]], COLOUR.sky, 0.6);
  plot.line(curve.map((height, i) => [at(i, curve.length - 1, range), height]), COLOUR.linear);
  plot.line([[value, 0], [value, 205]], COLOUR.ink, { "stroke-dasharray": "1 3" });
  intervals.forEach(([kind, from, to, text], i) => {
    const level = -36 * (i + 1), near = (end) => Math.min(Math.max(end, low), high);
    plot.line([[near(from), level], [near(to), level]], COLOUR[kind], { "stroke-width": 3 });
    shape(svg, "text", { x: 190, y: plot.y(level) - 5, class: "middle" }, text);
  });
  plot.xAxis(detail.axis);
  legend(svg, 0, 32, [bars.length && ["Monte Carlo", COLOUR.sky], curve.length && ["linear", COLOUR.linear]].filter(Boolean));
  return svg;
}

function shareBars({ shares, measure }) {
  const svg = canvas("shares", `Share of the ${measure}`, 380, 270);
  const sizes = shares.flatMap(([, share, , ends]) => [share, ...ends]);
  const low = Math.min(0, ...sizes), high = Math.max(0, ...sizes);
  const plot = frame(svg, [0, 24, 380, 264], [low, high + 0.18 * (high - low) || 1], [6, 0]);
  shares.forEach(([name, share, text, ends], i) => {
    const short = name.length > 62 ? `${name.slice(0, 48)}…${name.slice(-12)}` : name;
    shape(svg, "text", { x: 0, y: plot.y(i + 0.38) }, short);
    plot.line([[0, i + 0.68], [share, i + 0.68]], COLOUR.symmetric, { "stroke-width": 14 });
    plot.line(ends.map((end) => [end, i + 0.68]), COLOUR.ink);
    shape(svg, "text", { x: plot.x(Math.max(0, share, ...ends)) + 5, y: plot.y(i + 0.68) + 4 }, text);
  });
  return svg;
}

function convergence({ drift: { trials, lines, tolerance }, unit }) {
  const svg = canvas("convergence", "Convergence", 380, 270), places = trials.map(Math.log10);
  const range = [places[0], places.at(-1)], limit = tolerance || 0;
  const plot = frame(svg, [70, 40, 342, 232], range, padded([limit, -limit, ...Object.values(lines).flat()]));
  plot.area([[range[0], limit], [range[1], limit], [range[1], -limit], [range[0], -limit]], COLOUR.faint);
  Object.values(lines).forEach((line, i) => plot.line(line.map((gap, j) => [places[j], gap]), SERIES[i]));
  plot.xAxis("trials", decadeTicks(range, plot.x));
  plot.yAxis(`estimate − final${unit && ` (${unit})`}`);
  legend(svg, 0, 32, [...Object.keys(lines).map((name, i) => [name, SERIES[i]]), ["tolerance", COLOUR.faint]]);
  return svg;
}

function fitChart(fit, group) {
  const { x, y, u_x, fitted, labels, band_x, band_y, band_half_width: widths } = group;
  const svg = canvas("plot", `Fit ${group.name}`, 600, 360);
  const xRange = padded([...x.flatMap((at, i) => [at - u_x[i], at + u_x[i]]), ...band_x]);
  const scaled = (gaps, curve) => gaps.map((gap, i) => (fit.relative ? (100 * gap) / curve[i] : gap));
  const residuals = scaled(y.map((height, i) => height - fitted[i]), fitted);
  const panels = [
    [[84, 42, 585, 222], y, group.u_y, band_y, widths, fit.axes[1], 5],
    [[84, 234, 585, 320], residuals, scaled(group.u_y, fitted), band_y.map(() => 0), scaled(widths, band_y), fit.axes[2], 4],
  ];
  for (const [box, heights, u_y, middle, half, name, count] of panels) {
    const edge = (sign) => band_x.map((at, i) => [at, middle[i] + sign * half[i]]);
    const band = [...edge(1), ...edge(-1).reverse()], onTop = heights === y;
    const reach = [...heights.flatMap((height, i) => [height - u_y[i], height + u_y[i]]), ...band.map((point) => point[1])];
    const plot = frame(svg, box, xRange, padded([...reach, ...(onTop ? fitted : [0])]));
    plot.area(band, COLOUR.sky, 0.4);
    plot.line(onTop ? edge(0) : xRange.map((at) => [at, 0]), COLOUR.symmetric);
    x.forEach((at, i) => {
      if (onTop && !band_x.length) plot.dot(at, fitted[i], COLOUR.symmetric, 2);
      plot.line([[at, heights[i] - u_y[i]], [at, heights[i] + u_y[i]]], COLOUR.grey, { "stroke-width": 1 });
      plot.line([[at - u_x[i], heights[i]], [at + u_x[i], heights[i]]], COLOUR.grey, { "stroke-width": 1 });
      shape(plot.dot(at, heights[i], COLOUR.ink, x.length < 100 ? 3 : 1.5), "title", {}, labels[i]);
    });
    plot.yAxis(name, count);
    if (!onTop) plot.xAxis(fit.axes[0]);
  }
  const keys = [[[...u_x, ...group.u_y].some(Boolean) ? "data ± u" : "data", COLOUR.ink], ["fit", COLOUR.symmetric]];
  legend(svg, 84, 34, band_x.length ? [...keys, [`${fit.level} band`, COLOUR.sky]] : keys);
  return svg;
}
