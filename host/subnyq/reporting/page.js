// Draws the report's plots from the data that plot_data.py packs into the page.
// A position along the recording is in grid points, and one on a canvas is in CSS pixels.
"use strict";

const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);
const view = { start: 0, span: report.length }; // the part of the recording that the plots show

// The margins around a plot, in pixels.
const LEFT = 56;
const RIGHT = 12;
const TOP = 8;
const BOTTOM = 20;

const NARROWEST_SPAN = Math.min(16, report.length);
const CLOSE_UP_SPAN = 600; // the grid points that a click on a marker or on the strip shows
const LONGEST_IN_SECONDS = 1200; // a longer view has ticks in hours and minutes
const CLOCK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720]; // the steps between those
const BAND_STDS = 1.96; // for a 95% band
const SPECTROGRAM_RANGE_DB = 80;
const SPECTROGRAM_COLOURS = [[8, 5, 30], [80, 18, 123], [182, 54, 121], [251, 136, 97], [252, 253, 191]];
const COLOUR = {
  recovery: "#0072b2",
  band: "#b3d5e8",
  kept: "#d55e00",
  reference: "#aaa",
  rate: "#009e73",
  detail: "#009e73",
  strip: "#e4e4e4",
  budgetRanOut: "#f7e08a",
  event: "#e69f00",
  marker: "#7b3294",
  markerSpan: "#7b329418",
  fault: "#d6272833",
  notMeasured: "#dcdcdc",
  text: "#444",
  gridLine: "#eee",
};

// ---- Data

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

function rounded(value, digits) {
  return Number(value.toPrecision(digits));
}

// Returns the values of a quantised array, which is decoded only once. Code 0 is NaN.
function values(packed) {
  if (!packed.values) {
    const bytes = Uint8Array.from(atob(packed.codes), (character) => character.charCodeAt(0));
    const codes = packed.width === 2 ? new Uint16Array(bytes.buffer) : bytes;
    packed.values = Float64Array.from(codes, (code) => (code ? packed.low + (code - 1) * packed.step : NaN));
  }
  return packed.values;
}

// A step is a run of grid points, from `start` up to `stop`, that is drawn as one range of values.
// This returns the step of one sample, or nothing if the page does not hold that sample.
function sampleStep(channelIndex, point) {
  const tile = report.tiles[Math.floor(point / report.tile)]?.[channelIndex];
  if (!tile) return undefined;
  const index = point % report.tile;
  const value = values(tile.data)[index];
  return {
    start: point,
    stop: point + 1,
    isSample: true,
    low: value,
    high: value,
    std: Math.exp(values(tile.logStd)[index]) || 0,
    reference: tile.reference ? values(tile.reference)[index] : undefined,
  };
}

// Returns the step from a point to the end of its bin in the overview.
function overviewStep(channelIndex, point) {
  const channel = report.channels[channelIndex];
  const bin = Math.floor(point / report.bin);
  return {
    start: point,
    stop: (bin + 1) * report.bin,
    isSample: false,
    low: values(channel.low)[bin],
    high: values(channel.high)[bin],
    std: Math.exp(values(channel.logStd)[bin]) || 0,
  };
}

function extendStep(step, next) {
  step.stop = next.stop;
  step.isSample = false;
  step.low = Math.min(step.low, next.low);
  step.high = Math.max(step.high, next.high);
  step.std = Math.max(step.std, next.std);
}

// Returns the steps in view: single samples where the page has them and they can be seen, and otherwise ranges.
function visibleSteps(channelIndex, width) {
  const stop = Math.min(Math.ceil(view.start + view.span) + 1, report.length);
  const useSamples = view.span < 4 * width * report.bin;
  const pointsInHalfPixel = Math.max(view.span / width / 2, 1);
  const steps = [];
  let point = Math.floor(view.start);
  while (point < stop) {
    const sample = useSamples ? sampleStep(channelIndex, point) : undefined;
    const step = sample ?? overviewStep(channelIndex, point);
    const last = steps.at(-1);
    if (last && step.stop - last.start <= pointsInHalfPixel) {
      extendStep(last, step);
    } else {
      steps.push(step);
    }
    point = step.stop;
  }
  return steps;
}

// ---- Axes

// Returns about `count` round values between `low` and `high`.
function ticks(low, high, count) {
  const roughStep = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(roughStep));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= roughStep);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => rounded((first + i) * step, 10));
}

function tickText(value) {
  const isMillions = Math.abs(value) >= 1e6 && value % 1e5 === 0;
  return isMillions ? `${value / 1e6}M` : value;
}

// Clears a canvas and sizes it for the screen. The width that it returns is the plot's, without the margins.
function resetCanvas(canvas) {
  const width = canvas.clientWidth;
  const height = Number(canvas.dataset.height);
  canvas.style.height = `${height}px`;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "12px system-ui, sans-serif";
  return { context, width: width - LEFT - RIGHT, canvasHeight: height };
}

// The title is text above the canvas, so that it wraps on a narrow screen.
function setTitle(canvas, title) {
  if (!canvas.heading) {
    canvas.heading = document.createElement("p");
    canvas.heading.className = "title";
    canvas.before(canvas.heading);
  }
  canvas.heading.textContent = title;
}

function drawTickLabel(context, text, x, y, align) {
  context.fillStyle = COLOUR.text;
  context.textAlign = align;
  context.fillText(text, x, y);
}

function drawGridLine(context, x, y, width, height) {
  context.fillStyle = COLOUR.gridLine;
  context.fillRect(x, y, width, height);
}

function timeAxis() {
  const hasClockTicks = view.span > LONGEST_IN_SECONDS * report.rate;
  return { start: view.start, span: view.span, pointsPerUnit: report.rate, unit: "s", hasClockTicks };
}

// Returns about `count` ticks on whole minutes or hours, as [seconds, text]. They are the clock's, if it is known.
function clockTicks(first, last, count) {
  const offset = report.clock ?? 0;
  const roughMinutes = (last - first) / count / 60;
  const step = 60 * (CLOCK_MINUTES.find((minutes) => minutes >= roughMinutes) ?? 1440 * Math.ceil(roughMinutes / 1440));
  const found = [];
  for (let time = Math.ceil((first + offset) / step) * step; time <= last + offset; time += step) {
    const hours = Math.floor(time / 3600);
    const minutes = String((time / 60) % 60).padStart(2, "0");
    const day = hours >= 24 ? `day ${Math.floor(hours / 24) + 1}, ` : "";
    found.push([time - offset, report.clock === null ? `${hours} h ${minutes}` : `${day}${hours % 24}:${minutes}`]);
  }
  return found;
}

function axisTicks(axis, count) {
  const first = axis.start / axis.pointsPerUnit;
  const last = (axis.start + axis.span) / axis.pointsPerUnit;
  if (axis.hasClockTicks) return clockTicks(first, last, count);
  return ticks(first, last, count).map((value) => [value, `${value} ${axis.unit}`]);
}

// Draws a plot's title and axes, and clips to it. Returns its size, and the functions x and y from data to pixels.
function drawAxes(canvas, title, low, high, axis = timeAxis()) {
  const { context, width, canvasHeight } = resetCanvas(canvas);
  const height = canvasHeight - TOP - BOTTOM;
  const x = (point) => LEFT + ((point - axis.start) / axis.span) * width;
  const y = (value) => TOP + ((high - value) / (high - low)) * height;
  setTitle(canvas, title);
  for (const value of ticks(low, high, 4)) {
    drawTickLabel(context, tickText(value), LEFT - 6, y(value) + 4, "right");
    drawGridLine(context, LEFT, y(value), width, 1);
  }
  for (const [value, text] of axisTicks(axis, Math.max(width / 110, 2))) {
    const position = x(value * axis.pointsPerUnit);
    const align = position > LEFT + width - 25 ? "right" : "center";
    drawTickLabel(context, text, position, canvasHeight - 5, align);
    drawGridLine(context, position, TOP, 1, height);
  }
  context.beginPath();
  context.rect(LEFT, TOP, width, height);
  context.clip();
  return { context, x, y, width, height };
}

// ---- Spans and markers

// Shades a span of time, given in seconds, at least two pixels wide.
function shadeSpan(plot, time, duration, colour, top = TOP, height = plot.height) {
  const left = plot.x(time * report.rate);
  const right = plot.x((time + duration) * report.rate);
  plot.context.fillStyle = colour;
  plot.context.fillRect(left, top, Math.max(right - left, 2), height);
}

function shadeWhereBudgetRanOut(plot) {
  for (const [time, duration] of report.budgetRanOut) {
    shadeSpan(plot, time, duration, COLOUR.budgetRanOut);
  }
}

function drawEvents(plot) {
  const barHeight = 6;
  for (const [time, duration] of report.events) {
    shadeSpan(plot, time, duration, COLOUR.event, TOP + plot.height - barHeight, barHeight);
  }
}

// A marker that belongs to one channel is drawn only in that channel's plots.
function drawMarkers(plot, { channelIndex, withText = false } = {}) {
  const { context } = plot;
  let endOfText = -Infinity;
  context.textAlign = "left";
  for (const { time, text, duration, isFault, channel } of report.markers) {
    if (channel !== null && channel !== channelIndex) continue;
    if (duration) shadeSpan(plot, time, duration, isFault ? COLOUR.fault : COLOUR.markerSpan);
    const left = plot.x(time * report.rate);
    context.fillStyle = COLOUR.marker;
    if (!isFault) context.fillRect(left, TOP, 1, plot.height);
    const isPlainGap = isFault && text === "gap";
    if (withText && !isPlainGap && left > endOfText) {
      context.fillText(text, left + 4, TOP + 12);
      endOfText = left + context.measureText(text).width + 8;
    }
  }
}

// ---- The signal

const bandLow = (step) => step.low - BAND_STDS * step.std;
const bandHigh = (step) => step.high + BAND_STDS * step.std;

// Returns the pixels [x, y] of a line through one value of each step.
function linePixels(plot, steps, valueOf) {
  return steps.flatMap((step) => {
    const points = step.isSample ? [step.start] : [step.start, step.stop - 1];
    return points.map((point) => [plot.x(point), plot.y(valueOf(step))]);
  });
}

function tracePath(context, pixels) {
  context.beginPath();
  for (const [x, y] of pixels) context.lineTo(x, y);
}

function strokePath(context, colour, lineWidth) {
  context.strokeStyle = colour;
  context.lineWidth = lineWidth;
  context.lineJoin = "round";
  context.stroke();
}

// Fills the area between two values of each step, and leaves its outline as the current path.
function fillBetween(plot, steps, lower, upper, colour) {
  const top = linePixels(plot, steps, upper);
  const bottom = linePixels(plot, steps, lower).reverse();
  tracePath(plot.context, [...top, ...bottom]);
  plot.context.fillStyle = colour;
  plot.context.fill();
}

function dotRadius(isKept) {
  if (isKept) return view.span < 300 ? 3 : 1.5;
  return view.span < 100 ? 2 : 0;
}

function drawSampleDots({ context, x, y }, steps) {
  for (const step of steps) {
    const isKept = report.sampled && step.std === 0;
    context.fillStyle = isKept ? COLOUR.kept : COLOUR.recovery;
    context.beginPath();
    context.arc(x(step.start), y(step.low), dotRadius(isKept), 0, 2 * Math.PI);
    context.fill();
  }
}

// Draws a channel's recovery with its band. Returns whether all that it drew was single samples.
function drawSignal(canvas, channelIndex) {
  const steps = visibleSteps(channelIndex, canvas.clientWidth);
  const low = steps.reduce((least, step) => Math.min(least, bandLow(step)), Infinity);
  const high = steps.reduce((most, step) => Math.max(most, bandHigh(step)), -Infinity);
  const margin = 0.08 * (high - low) || Math.abs(high) || 1; // a constant signal needs one too
  const plot = drawAxes(canvas, report.channels[channelIndex].name, low - margin, high + margin);
  const allSamples = steps.every((step) => step.isSample);
  const isCloseUp = allSamples && view.span < plot.width;

  shadeWhereBudgetRanOut(plot);
  fillBetween(plot, steps, bandLow, bandHigh, COLOUR.band);
  if (isCloseUp && steps[0].reference !== undefined) {
    tracePath(plot.context, linePixels(plot, steps, (step) => step.reference));
    strokePath(plot.context, COLOUR.reference, 3);
  }
  fillBetween(plot, steps, (step) => step.low, (step) => step.high, COLOUR.recovery);
  strokePath(plot.context, COLOUR.recovery, 1);
  if (isCloseUp) drawSampleDots(plot, steps);
  drawMarkers(plot, { channelIndex, withText: true });
  drawEvents(plot);
  return allSamples;
}

// ---- The other plots

function drawRate(canvas, channelIndex) {
  const rates = values(report.channels[channelIndex].rate);
  const plot = drawAxes(canvas, "Local sampling rate (samples a second)", 0, 1.05 * report.rate);
  const { context, x, y } = plot;
  shadeWhereBudgetRanOut(plot);
  const binsPerBar = Math.ceil((2 * view.span) / plot.width / report.rateBin); // so that a bar is two pixels or more
  const firstBin = Math.floor(view.start / report.rateBin / binsPerBar) * binsPerBar;
  context.beginPath();
  context.moveTo(LEFT, y(0));
  for (let bin = firstBin; bin * report.rateBin < view.start + view.span; bin += binsPerBar) {
    const bar = rates.subarray(bin, bin + binsPerBar);
    const mean = bar.reduce((sum, rate) => sum + rate, 0) / bar.length;
    context.lineTo(x(bin * report.rateBin), y(mean));
    context.lineTo(x((bin + binsPerBar) * report.rateBin), y(mean));
  }
  context.lineTo(LEFT + plot.width, y(0));
  context.fillStyle = COLOUR.rate;
  context.fill();
  drawMarkers(plot, { channelIndex });
}

// Returns [red, green, blue] for a level in decibels under the peak.
function colourOfLevel(decibels) {
  const place = clamp(1 + decibels / SPECTROGRAM_RANGE_DB, 0, 0.999) * (SPECTROGRAM_COLOURS.length - 1);
  const index = Math.floor(place);
  const darker = SPECTROGRAM_COLOURS[index];
  const lighter = SPECTROGRAM_COLOURS[index + 1];
  return darker.map((part, i) => part + (lighter[i] - part) * (place - index));
}

// Returns a canvas that holds a channel's whole spectrogram, with a pixel for each column and frequency.
function spectrogramImage(channel) {
  const levels = values(channel.spectrogram);
  const rows = report.frequencies;
  const columns = levels.length / rows;
  const image = new ImageData(columns, rows);
  levels.forEach((decibels, i) => {
    const row = rows - 1 - (i % rows); // the lowest frequency is at the bottom
    const column = Math.floor(i / rows);
    image.data.set([...colourOfLevel(decibels), 255], 4 * (row * columns + column));
  });
  const canvas = document.createElement("canvas");
  canvas.width = columns;
  canvas.height = rows;
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function drawSpectrogram(canvas, channelIndex) {
  const channel = report.channels[channelIndex];
  channel.image ??= spectrogramImage(channel);
  const title =
    `Spectrogram (Hz) of the recovery plus its estimated error, over ${SPECTROGRAM_RANGE_DB} dB; ` +
    `a column is ${rounded(report.column / report.rate, 2)} s`;
  const { context, width, height } = drawAxes(canvas, title, 0, report.rate / 2);
  const firstColumn = view.start / report.column;
  const columns = view.span / report.column;
  context.drawImage(channel.image, firstColumn, 0, columns, channel.image.height, LEFT, TOP, width, height);
}

function drawSpectrum(canvas, channelIndex) {
  const spectrum = report.spectra[channelIndex];
  const low = values(spectrum.low);
  const density = values(spectrum.density); // NaN where it is not measured
  const high = values(spectrum.high);
  const top = Math.max(...high.filter(isFinite)) + 3;
  const bottom = Math.min(...density.filter(isFinite), ...high.filter(isFinite)) - 8;
  if (!isFinite(top)) return;

  const title =
    `${report.channels[channelIndex].name}: power density (dB re ${spectrum.unit}) and its 95% band. ` +
    "Grey: not measured, and at most this";
  const lastBin = density.length - 1; // at the Nyquist frequency
  const axis = { start: 0, span: lastBin, pointsPerUnit: (2 * lastBin) / report.rate, unit: "Hz" };
  const { context, x, y } = drawAxes(canvas, title, bottom, top, axis);
  context.beginPath();
  for (let bin = 0; bin <= lastBin; bin++) {
    if (!isFinite(high[bin])) continue;
    const left = x(Math.max(bin - 0.5, 0));
    const right = x(Math.min(bin + 0.5, lastBin));
    const isMeasured = isFinite(density[bin]);
    const foot = isMeasured ? Math.max(low[bin], bottom) : bottom;
    context.fillStyle = isMeasured ? COLOUR.band : COLOUR.notMeasured;
    context.fillRect(left, y(high[bin]), right - left + 0.5, y(foot) - y(high[bin]));
    if (!isMeasured) continue;
    // Each run of measured bins has a line of its own, from edge to edge.
    if (!isFinite(density[bin - 1])) context.moveTo(left, y(density[bin]));
    context.lineTo(x(bin), y(density[bin]));
    if (!isFinite(density[bin + 1])) context.lineTo(right, y(density[bin]));
  }
  strokePath(context, COLOUR.recovery, 1);
}

function drawLateness() {
  const worst = Math.max(10, ...report.lateness.filter((lateness) => lateness !== null));
  const pointsPerBin = report.length / report.lateness.length;
  const plot = drawAxes(byId("lateness"), "Worst lateness of a conversion (µs)", -0.1 * worst, 1.1 * worst);
  plot.context.fillStyle = COLOUR.recovery;
  report.lateness.forEach((lateness, bin) => {
    if (lateness === null) return;
    const left = plot.x(bin * pointsPerBin);
    const right = plot.x((bin + 1) * pointsPerBin);
    plot.context.fillRect(left, plot.y(lateness) - 1, right - left + 0.5, 2);
  });
  drawMarkers(plot);
}

// Draws the whole recording as a strip, green where the page has single samples, with a frame around the view.
function drawStrip() {
  const { context, width } = resetCanvas(byId("strip"));
  const pixelsPerPoint = width / report.length;
  context.fillStyle = COLOUR.strip;
  context.fillRect(LEFT, 7, width, 10);
  context.fillStyle = COLOUR.detail;
  for (const start of tileStarts()) {
    const points = Math.min(report.tile, report.length - start);
    context.fillRect(LEFT + start * pixelsPerPoint, 7, Math.max(points * pixelsPerPoint, 1) + 0.5, 10);
  }
  context.lineWidth = 2;
  context.strokeRect(LEFT + view.start * pixelsPerPoint, 4, Math.max(view.span * pixelsPerPoint, 2), 16);
}

// ---- Moving the view

// Returns the first grid point of each tile whose single samples the page holds.
function tileStarts() {
  return Object.keys(report.tiles).map((number) => Number(number) * report.tile);
}

function detailInWords(allSamples) {
  if (allSamples) return "single samples";
  const hasTile = Math.floor(view.start / report.tile) in report.tiles;
  if (!hasTile && view.span < 1000 * report.bin) return `reduced here to ranges of ${report.bin} samples`;
  return "ranges";
}

function showStatus(allSamples) {
  const start = rounded(Math.floor(view.start) / report.rate, 8);
  const end = rounded(Math.ceil(view.start + view.span) / report.rate, 8);
  byId("status").textContent = `${start} s to ${end} s: ${detailInWords(allSamples)}`;
}

// Moves the view, and redraws every plot that has a time axis.
function show(start, span) {
  view.span = clamp(span, NARROWEST_SPAN, report.length);
  view.start = clamp(start, 0, report.length - view.span);
  let allSamples = true;
  channelCanvases.forEach((canvases, channelIndex) => {
    drawRate(canvases.rate, channelIndex);
    drawSpectrogram(canvases.spectrogram, channelIndex);
    const drewSamples = drawSignal(canvases.signal, channelIndex);
    if (!drewSamples) allSamples = false;
  });
  showStatus(allSamples);
  drawLateness();
  drawStrip();
}

// Scales the view's span. The point at `anchor`, a share of the way across the view, stays where it is.
function zoom(factor, anchor = 0.5) {
  const span = clamp(view.span * factor, NARROWEST_SPAN, report.length);
  show(view.start + anchor * (view.span - span), span);
}

function plotWidth(canvas) {
  return canvas.clientWidth - LEFT - RIGHT;
}

// Returns how far across its plot the pointer is, from 0 to 1.
function shareAcross(event) {
  return (event.offsetX - LEFT) / plotWidth(event.target);
}

// Shows a close-up of the single samples that are nearest to a grid point.
function showNearestSamples(point) {
  const distance = (start) => Math.abs(start + report.tile / 2 - point);
  const tileStart = tileStarts().reduce((best, start) => (distance(best) <= distance(start) ? best : start));
  const span = Math.min(view.span, CLOSE_UP_SPAN);
  show(clamp(point - span / 2, tileStart, tileStart + report.tile - span - 1), span);
}

function enableZoomAndPan(canvas) {
  const onWheel = (event) => {
    event.preventDefault();
    zoom(1.4 ** Math.sign(event.deltaY), shareAcross(event));
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
  canvas.addEventListener("pointermove", (event) => {
    if (event.buttons) show(view.start - (event.movementX * view.span) / plotWidth(canvas), view.span);
  });
}

// ---- Building the page

function addElement(parentId, tag, properties) {
  const element = Object.assign(document.createElement(tag), properties);
  return byId(parentId).appendChild(element);
}

function addCanvas(parentId, ariaLabel, height) {
  const canvas = addElement(parentId, "canvas", { role: "img", ariaLabel });
  canvas.dataset.height = height;
  return canvas;
}

function addChannelCanvases(channel) {
  const canvases = {
    signal: addCanvas("plots", channel.name, 220),
    rate: addCanvas("plots", channel.name, 100),
    spectrogram: addCanvas("plots", channel.name, 150),
  };
  Object.values(canvases).forEach(enableZoomAndPan);
  return canvases;
}

// Lists the markers, the events and the spans where the budget ran out, each as a button that shows it.
function listPlaces() {
  const shortages = report.budgetRanOut.map(([time, duration]) => ({ time, duration, text: "budget ran out" }));
  const events = report.events.map(([time, duration], i) => ({ time, duration, text: `event ${i + 1}` }));
  const places = [...report.markers, ...shortages, ...events].sort((a, b) => a.time - b.time);
  for (const { time, text, duration } of places) {
    const centre = (time + duration / 2) * report.rate;
    const span = Math.max(CLOSE_UP_SPAN, 1.5 * duration * report.rate);
    let textContent = `${time.toFixed(4)} s: ${text}`;
    if (duration) textContent += `, ${rounded(duration, 4)} s`;
    addElement("markers", "button", { textContent, onclick: () => show(centre - span / 2, span) });
  }
  if (!places.length) byId("markers").textContent = "None.";
}

function redraw() {
  show(view.start, view.span);
  spectrumCanvases.forEach(drawSpectrum);
}

const channelCanvases = report.channels.map(addChannelCanvases);
const spectrumCanvases = report.spectra.map(() => addCanvas("spectra", "Power density", 220));
for (const textContent of report.spectrumNotes) addElement("spectra", "p", { textContent });
for (const textContent of report.notes) addElement("notes", "p", { textContent });
listPlaces();

const [firstTile] = Object.values(report.tiles);
byId("reference-key").hidden = !firstTile?.[0].reference;
byId("budget-key").hidden = !report.budgetRanOut.length;

enableZoomAndPan(byId("lateness"));
byId("in").onclick = () => zoom(1 / 4);
byId("out").onclick = () => zoom(4);
byId("all").onclick = () => show(0, report.length);
byId("strip").onclick = (event) => showNearestSamples(shareAcross(event) * report.length);
addEventListener("resize", redraw);
redraw();
