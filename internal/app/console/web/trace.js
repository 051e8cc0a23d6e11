import { call, onAction } from './api.js';
import { $, clockTime, duration, html, setText, syncList } from './dom.js';

const form = $('#trace form');
const ladder = $('#ladder');

onAction(form, 'submit', () => {
  const { subscriber, seconds, showText } = form.elements;
  return call('POST', 'trace', { subscriber: subscriber.value, seconds: Number(seconds.value), showText: showText.checked });
});
onAction($('#trace-stop'), 'click', () => call('DELETE', 'trace'));

// Only the events that are new since the last call are fetched.
let known = { events: [] };

async function fetchTrace() {
  let trace = await call('GET', `trace?after=${known.events.at(-1)?.number ?? 0}`);
  if (trace.started === known.started) trace.events.unshift(...known.events.filter(({ number }) => number > trace.dropped));
  else trace = await call('GET', 'trace');
  return (known = trace);
}

export async function refreshTrace() {
  const trace = await fetchTrace();
  $('#trace-stop').disabled = !trace.active;
  setText($('#trace-state'), trace.active ? stateOf(trace) : 'off');
  ladder.hidden = trace.events.length === 0;
  const following = ladder.scrollTop + ladder.clientHeight >= ladder.scrollHeight - 8;
  ladder.style.setProperty('--lanes', trace.lanes.length);
  syncList($('.lanes', ladder), [...trace.lanes.entries()], String, ([, lane]) => ({ element: html('span', {}, lane) }));
  syncList($('.rungs', ladder), trace.events, (event) => `${trace.started} ${event.number}`, rungView);
  if (following) ladder.scrollTop = ladder.scrollHeight;
}

function stateOf({ subscribers, expires, events, dropped }) {
  const count = events.length === 0 ? 'no message yet' : `${events.length} hops`;
  return `${subscribers.join(', ')} · until ${clockTime(expires)} · ${count}${dropped ? `, ${dropped} earlier ones dropped` : ''}`;
}

function rungView(event) {
  const { from, to } = event;
  const notes = [event.reason, event.queueSeconds > 0 && `queued ${duration(event.queueSeconds)}`, event.note].filter(Boolean);
  const tone = event.status >= 400 || event.failed ? 'bad' : event.status >= 300 ? 'warn' : '';
  const time = `${clockTime(event.time)}.${String(new Date(event.time).getMilliseconds()).padStart(3, '0')}`;
  const arrow = html('span', { class: `arrow ${event.answer ? 'answer' : ''} ${to < from ? 'leftward' : ''} ${tone}` },
    html('span', { class: 'unseen' }, `${known.lanes[from]} to ${known.lanes[to]}: `),
    html('span', { class: 'label' }, html('strong', {}, event.label), event.payload && ` ${event.payload.title}`),
    notes.length > 0 && html('span', { class: 'label note' }, notes.join(' · ')));
  arrow.style.setProperty('--first', Math.min(from, to));
  arrow.style.setProperty('--span', Math.abs(to - from));
  const summary = html('summary', {}, html('time', { class: 'mono muted' }, time), html('span', { class: 'track' }, arrow));
  const element = html('details', { class: 'rung' }, summary);
  element.addEventListener('toggle', () => element.append(factsOf(event)), { once: true });
  return { element };
}

function factsOf({ exchange, priority, path, consumer, instance, apiRoot, bodyBytes, headers, payload }) {
  const table = (title, fields) => fields?.length > 0 && html('div', {}, html('h3', {}, title),
    html('dl', {}, ...fields.flatMap(({ name, value }) => [html('dt', {}, name), html('dd', {}, value)])));
  const hop = Object.entries({ exchange, priority, path, consumer, instance, apiRoot, 'body bytes': bodyBytes, malformed: payload?.error });
  return html('div', { class: 'facts' },
    ...(payload?.layers ?? []).map((layer) => table(layer.name, layer.fields)),
    table('Hop', hop.filter(([, value]) => value !== undefined).map(([name, value]) => ({ name, value }))),
    table('Headers', headers));
}
