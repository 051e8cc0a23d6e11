import { call } from './api.js';
import { $, amount, duration, html, setText, svg, syncList } from './dom.js';

const span = 60; // seconds shown
const [width, height] = [600, 100];
const classNames = { mps: 'MPS' };

// A point is what one class of priority did between two readings.
const plots = [
  { title: 'Requests', unit: 'per second', floor: 1, format: amount, value: (p) => Math.max(0, p.requests) / p.seconds },
  { title: 'Latency', unit: '99th percentile', floor: 0.001, format: duration, value: (p) => p.p99 },
  { title: 'Shed', unit: 'per second', floor: 1, format: amount, value: (p) => p.shed / p.seconds },
].map(createPlot);

let previous;
let history = [];

export async function refreshTraffic() {
  const reading = await call('GET', 'traffic');
  setText($('#traffic .title span'), reading.classes.length > 0 ? 'last minute' : 'nothing to plot: metrics is off');
  const seconds = reading.uptime - previous?.uptime;
  if (seconds >= 0 && seconds < 0.5) return; // too short to give a steady rate
  if (seconds > 0) history.push({ at: reading.uptime, points: pointsBetween(previous, reading, seconds) });
  history = history.filter(({ at }) => at <= reading.uptime && at >= reading.uptime - span);
  previous = reading;
  for (const draw of plots) draw(reading);
}

function pointsBetween(before, after, seconds) {
  return Object.fromEntries(after.classes.map((now) => {
    const then = before.classes.find(({ name }) => name === now.name);
    const buckets = now.buckets.map((count, i) => count - (then?.buckets[i] ?? 0));
    const p99 = quantile(0.99, after.bounds, buckets);
    return [now.name, { seconds, p99, requests: now.requests - (then?.requests ?? 0), shed: now.shed - (then?.shed ?? 0) }];
  }));
}

// quantile interpolates within a bucket. The counts are cumulative, and the
// last has no upper bound.
export function quantile(q, bounds, counts) {
  const rank = q * counts.at(-1);
  if (!(rank > 0)) return undefined;
  const i = counts.findIndex((count) => count >= rank);
  if (i >= bounds.length) return bounds.at(-1);
  const [low, below] = [bounds[i - 1] ?? 0, counts[i - 1] ?? 0];
  return low + ((bounds[i] - low) * (rank - below)) / (counts[i] - below);
}

function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * [1, 2, 3, 4, 5, 6, 8, 10].find((step) => step * power >= n);
}

function createPlot({ title, unit, floor, format, value }) {
  const [legend, top, middle, lines] = [html('dl', { class: 'legend' }), html('span'), html('span'), svg('g')];
  const grid = svg('path', { class: 'grid', d: [0, height / 2, height].map((y) => `M0 ${y}H${width}`).join('') });
  const picture = svg('svg', { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none', 'aria-hidden': true }, grid, lines);
  $('#traffic .plots').append(html('figure', {},
    html('figcaption', {}, html('strong', {}, title), ' ', html('span', { class: 'muted' }, unit)),
    legend,
    html('div', { class: 'plot' }, html('div', { class: 'axis', 'aria-hidden': true }, top, middle, html('span', {}, '0')), picture)));

  return (reading) => {
    const series = reading.classes.map(({ name }) => ({ name, values: history.map(({ points }) => points[name] && value(points[name])) }));
    const most = roundUp(Math.max(floor, ...series.flatMap(({ values }) => values.filter(Number.isFinite))));
    setText(top, format(most));
    setText(middle, format(most / 2));
    const place = (v, i) => `${width * (1 - (reading.uptime - history[i].at) / span)} ${height * (1 - v / most)}`;
    // A second with no value breaks the line; "h0" makes a lone value a dot.
    const path = (values) => values.map((v, i) => (v === undefined ? '' : `${values[i - 1] === undefined ? 'M' : 'L'}${place(v, i)}h0`)).join('');
    lines.replaceChildren(...series.toReversed().map(({ name, values }) => svg('path', { class: 'line', 'data-class': name, d: path(values) })));
    syncList(legend, series, ({ name }) => name, ({ name }) => {
      const latest = html('dd');
      return {
        element: html('div', { 'data-class': name }, html('dt', {}, classNames[name] ?? name), latest),
        update: ({ values }) => setText(latest, values.at(-1) === undefined ? '–' : format(values.at(-1))),
      };
    });
  };
}
