import { actionButton, call } from './api.js';
import { $, count, createTable, duration, html, setText, syncList } from './dom.js';
import { showOutcomes } from './outcomes.js';

const tones = { up: 'good', drained: '', overloaded: 'warn', down: 'bad' };
const numbers = ['Queued', 'Load', 'Requests', '4xx', '5xx', 'Mean time', '99th percentile'];
const columns = [['Instance', 'mono'], ['Reached at'], ['Health', 'health'], ['In flight', 'window'], ...numbers.map((title) => [title, 'number']), ['', 'actions']];
const { table, createCells } = createTable($('#sets'), columns);

export async function refreshSets() {
  const [{ sets }, traffic] = await Promise.all([call('GET', 'sets'), call('GET', 'traffic')]);
  for (const instance of sets.flatMap(({ instances }) => instances)) instance.totals = traffic.instances.find(({ name }) => name === instance.id);
  table.hidden = sets.length === 0;
  $('#sets .empty').hidden = sets.length > 0;
  syncList(table, sets, (set) => `${set.nfType} ${set.id}`, setView);
  showOutcomes(traffic.outcomes);
}

function setView({ id, nfType }) {
  const heading = html('th', { colspan: columns.length, scope: 'rowgroup' }, nfType || 'Other', ' ', html('span', { class: 'muted' }, id));
  const element = html('tbody', {}, html('tr', {}, heading));
  return { element, update: ({ instances }) => syncList(element, instances, (i) => `${i.id} ${i.apiRoot}`, instanceView) };
}

function instanceView(instance) {
  const cells = createCells();
  const [name, place, state, window, ...figures] = cells;
  const [health, meter, inFlight] = [html('span'), html('progress', { 'aria-hidden': true }), html('span')];
  const button = actionButton('', () => call(instance.drained ? 'DELETE' : 'POST', `instances/${encodeURIComponent(instance.id)}/drain`));
  name.title = instance.id;
  name.append(instance.id.length > 16 ? `${instance.id.slice(0, 8)}…${instance.id.slice(-4)}` : instance.id || '–');
  state.append(health);
  window.append(meter, inFlight);
  if (instance.id) cells.at(-1).append(button);

  function update(latest) {
    instance = latest;
    setText(place, instance.embedded ? 'embedded' : instance.apiRoot);
    place.className = instance.embedded ? 'muted' : 'mono';
    setText(health, instance.state);
    health.className = `badge ${tones[instance.state] ?? ''}`;
    health.title = instance.reduction ? `It asks for ${instance.reduction}% fewer requests.` : '';
    Object.assign(meter, { max: instance.maxInFlight || 1, value: instance.inFlight });
    meter.classList.toggle('full', instance.inFlight >= instance.maxInFlight);
    setText(inFlight, `${instance.inFlight} / ${instance.maxInFlight}`);
    const { requests = 0, clientErrors = 0, errors = 0, seconds, p99 } = instance.totals ?? {};
    [instance.queued, instance.load ? `${instance.load}%` : '–', count(requests), count(clientErrors), count(errors),
      requests ? duration(seconds / requests) : '–', requests ? duration(p99) : '–'].forEach((text, i) => setText(figures[i], text));
    figures[numbers.indexOf('5xx')].classList.toggle('bad', errors > 0);
    setText(button, instance.drained ? 'Resume' : 'Drain');
    button.setAttribute('aria-label', `${button.textContent} ${instance.id}`);
  }
  return { element: html('tr', { 'data-instance': instance.id }, ...cells), update };
}
