import { call, onAction } from './api.js';
import { $, amount, duration, html, setText, svg, syncList } from './dom.js';

const [width, height] = [600, 100];
const classNames = { mps: 'MPS' };
const period = $('#traffic select');

const plots = [
  { title: 'Requests', unit: 'per second', floor: 1, format: amount, value: (r) => r.requests },
  { title: 'Errors', unit: 'share of answers with 5xx', floor: 1, format: (n) => `${amount(n)}%`, value: (r) => (r.requests ? (100 * r.errors) / r.requests : undefined) },
  { title: 'Latency', unit: '99th percentile', floor: 0.001, format: duration, value: (r) => r.p99 },
  { title: 'Refused for load', unit: 'per second', floor: 1, format: amount, value: (r) => r.shed },
].map(createPlot);

// The node takes a sample every five seconds, so asking every second would be waste.
let nextFetch = 0;
onAction(period, 'change', () => (nextFetch = 0));

export async function refreshTraffic() {
  if (performance.now() < nextFetch) return;
  const { now, samples } = await call('GET', `traffic/timeline?seconds=${period.value}`);
  nextFetch = performance.now() + 2500;
  setText($('#traffic .summary'), samples.length > 0 ? '' : 'The first sample takes five seconds, and needs metrics to be on.');
  // A node that started lately fills the plot with what it has.
  const end = Date.parse(samples.at(-1)?.time ?? now);
  const start = Math.min(Date.parse(samples[0]?.time ?? now), end - 60_000);
  for (const draw of plots) draw(samples, start, end);
}

function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * [1, 2, 3, 4, 5, 6, 8, 10].find((step) => step * power >= n);
}

function createPlot({ title, unit, floor, format, value }) {
  const [legend, top, middle, lines] = [html('dl', { class: 'legend' }), html('span'), html('span'), svg('g')];
  const times = [0, 0.5, 1].map((at) => ({ at, label: html('span') }));
  const grid = svg('path', { class: 'grid', d: [0, height / 2, height].map((y) => `M0 ${y}H${width}`).join('') + times.map(({ at }) => `M${at * width} 0V${height}`).join('') });
  const picture = svg('svg', { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none', 'aria-hidden': true }, grid, lines);
  $('#traffic .plots').append(html('figure', {},
    html('figcaption', {}, html('strong', {}, title), ' ', html('span', { class: 'muted' }, unit)),
    legend,
    html('div', { class: 'plot' }, html('div', { class: 'axis', 'aria-hidden': true }, top, middle, html('span', {}, '0')), picture,
      html('div', { class: 'times', 'aria-hidden': true }, ...times.map(({ label }) => label)))));

  return (samples, start, end) => {
    const valueIn = (classes, name) => classes.filter((rates) => rates.name === name).map(value)[0];
    const series = (samples.at(-1)?.classes ?? []).map(({ name }) => ({ name, values: samples.map(({ classes }) => valueIn(classes, name)) }));
    const most = roundUp(Math.max(floor, ...series.flatMap(({ values }) => values.filter(Number.isFinite))));
    setText(top, format(most));
    setText(middle, format(most / 2));
    const timeStyle = end - start > 600_000 ? 'short' : 'medium';
    for (const { at, label } of times) setText(label, new Date(start + at * (end - start)).toLocaleTimeString([], { hourCycle: 'h23', timeStyle }));
    const place = (v, i) => `${(width * (Date.parse(samples[i].time) - start)) / (end - start)} ${height * (1 - v / most)}`;
    // A sample with no value breaks the line; "h0" makes a lone value a dot.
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
