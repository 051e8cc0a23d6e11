import { call, download, onAction } from './api.js';
import { $, clockTime, duration, factList, html, setText, syncList } from './dom.js';

const form = $('#trace form');
const ladder = $('#ladder');

onAction(form, 'submit', () => {
  const { subscriber, seconds, showText } = form.elements;
  return call('POST', 'trace', { subscriber: subscriber.value, seconds: Number(seconds.value), showText: showText.checked });
});
onAction($('#trace-stop'), 'click', () => call('DELETE', 'trace'));
onAction($('#trace-download'), 'click', () => download('trace/pcapng', 'trace.pcapng'));

// Only the events that are new since the last call are fetched.
let known = { events: [] };

async function fetchTrace() {
  let trace = await call('GET', `trace?after=${known.events.at(-1)?.number ?? 0}`);
  if (trace.started === known.started) trace.events.unshift(...known.events.filter(({ number }) => number > trace.dropped));
  else trace = await call('GET', 'trace');
  return (known = trace);
}

// requestsOf gathers the hops of each request: its arrival, its attempts and its answer.
function requestsOf({ events, lanes }) {
  const proxy = lanes.indexOf('sbiproxy');
  return [...Map.groupBy(events, ({ exchange }) => exchange).values()].map((hops) => {
    const [first, last] = [hops[0], hops.at(-1)];
    const sent = hops.filter(({ answer }) => !answer);
    // Where earlier hops were dropped, only answers may be left.
    const [from, to] = sent.length > 0 ? [sent[0].from, sent.at(-1).to] : [first.to, first.from];
    const result = last.answer && last.to === from ? last : undefined;
    const attempts = sent.filter((hop) => hop.from === proxy).length;
    return { hops, first, from, to, result, attempts };
  });
}

export async function refreshTrace() {
  const trace = await fetchTrace();
  const requests = requestsOf(trace);
  $('#trace-stop').disabled = !trace.active;
  $('#trace-download').disabled = !trace.showText;
  setText($('#trace-state'), trace.active ? stateOf(trace, requests.length) : 'off');
  ladder.hidden = requests.length === 0;
  const following = ladder.scrollTop + ladder.clientHeight >= ladder.scrollHeight - 8;
  // The proxy has a column only where a request begins or ends there.
  const used = [...new Set(requests.flatMap(({ from, to }) => [from, to]))];
  ladder.style.setProperty('--lanes', used.length);
  syncList($('.lanes', ladder), used, (lane) => `${lane} ${trace.lanes[lane]}`, (lane) => ({ element: html('span', {}, trace.lanes[lane]) }));
  for (const request of requests) request.columns = [used.indexOf(request.from), used.indexOf(request.to)];
  syncList($('.rungs', ladder), requests, ({ first }) => `${trace.started} ${first.exchange}`, requestView);
  if (following) ladder.scrollTop = ladder.scrollHeight;
}

function stateOf({ subscribers, expires, dropped }, requests) {
  const count = requests === 0 ? 'no message yet' : `${requests} request${requests === 1 ? '' : 's'}`;
  return `${subscribers.join(', ')} · until ${clockTime(expires)} · ${count}${dropped ? `, and ${dropped} earlier hops dropped` : ''}`;
}

const preciseTime = (time) => `${clockTime(time)}.${String(new Date(time).getMilliseconds()).padStart(3, '0')}`;
const titleOf = ({ label, payload }) => (payload ? `${label} ${payload.title}` : label);

function requestView({ first }) {
  const [parties, outcome, facts] = [html('span', { class: 'parties' }), html('span', { class: 'label note' }), html('div')];
  const arrow = html('span', {}, parties, html('span', { class: 'label' }, html('strong', {}, first.label), first.payload && ` ${first.payload.title}`), outcome);
  const element = html('details', { class: 'rung' },
    html('summary', {}, html('time', { class: 'mono muted' }, preciseTime(first.time)), html('span', { class: 'track' }, arrow)), facts);
  let hops;
  const showHops = () => element.open && syncList(facts, hops, ({ number }) => number, hopView);
  element.addEventListener('toggle', showHops);
  function update({ from, to, columns: [start, end], result, attempts, hops: latest }) {
    const tone = result?.status >= 400 || result?.failed ? 'bad' : result?.status >= 300 || attempts > 1 ? 'warn' : '';
    arrow.className = `arrow ${end < start ? 'leftward' : ''} ${end === start ? 'inward' : ''} ${tone}`;
    arrow.style.setProperty('--first', Math.min(start, end));
    arrow.style.setProperty('--span', Math.abs(end - start));
    setText(parties, `${known.lanes[from]} → ${known.lanes[to]}`);
    setText(outcome, [result ? titleOf(result) : 'waiting', attempts > 1 && `${attempts} attempts`].filter(Boolean).join(' · '));
    hops = latest;
    showHops();
  }
  return { element, update };
}

function hopView(hop) {
  const { priority, path, consumer, instance, apiRoot, bodyBytes, headers, payload } = hop;
  const notes = [hop.reason, hop.queueSeconds > 0 && `queued ${duration(hop.queueSeconds)}`, hop.note].filter(Boolean);
  const pairs = (fields) => (fields ?? []).map(({ name, value }) => [name, value]);
  const summary = html('summary', {}, html('time', { class: 'mono muted' }, preciseTime(hop.time)),
    ` ${known.lanes[hop.from]} → ${known.lanes[hop.to]}: `, html('strong', {}, titleOf(hop)), ' ', html('span', { class: 'muted' }, notes.join(' · ')));
  const element = html('details', { class: 'hop' }, summary, html('div', { class: 'facts' },
    ...(payload?.layers ?? []).map((layer) => factList(layer.name, pairs(layer.fields))),
    factList('Hop', Object.entries({ priority, path, consumer, instance, apiRoot, 'body bytes': bodyBytes, malformed: payload?.error })),
    factList('Headers', pairs(headers))));
  element.open = hop.number === known.events.find(({ exchange }) => exchange === hop.exchange).number;
  return { element };
}
