import { call, onAction } from './api.js';
import { $, html, setText, syncList } from './dom.js';

const tones = { up: 'good', drained: '', overloaded: 'warn', down: 'bad' };

export async function refreshSets() {
  const { sets } = await call('GET', 'sets');
  $('#sets .empty').hidden = sets.length > 0;
  syncList($('#sets table'), sets, (set) => `${set.nfType} ${set.id}`, setView);
}

function setView({ id, nfType }) {
  const heading = html('th', { colspan: 7, scope: 'rowgroup' }, nfType || 'Other', ' ', html('span', { class: 'muted' }, id));
  const element = html('tbody', {}, html('tr', {}, heading));
  return { element, update: ({ instances }) => syncList(element, instances, (i) => `${i.id} ${i.apiRoot}`, instanceView) };
}

function instanceView(instance) {
  const [place, health, meter, inFlight] = [html('td'), html('span'), html('progress', { 'aria-hidden': true }), html('span')];
  const [queued, load] = [html('td', { class: 'number' }), html('td', { class: 'number' })];
  const button = instance.id && html('button', { class: 'small' });
  if (button) onAction(button, 'click', () => call(instance.drained ? 'DELETE' : 'POST', `instances/${encodeURIComponent(instance.id)}/drain`));
  const id = instance.id.length > 16 ? `${instance.id.slice(0, 8)}…${instance.id.slice(-4)}` : instance.id;
  const element = html('tr', { 'data-instance': instance.id },
    html('td', { class: 'mono', title: instance.id }, id || '–'), place, html('td', { class: 'health' }, health),
    html('td', { class: 'window' }, meter, inFlight), queued, load, html('td', { class: 'number' }, button));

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
    setText(queued, instance.queued);
    setText(load, instance.load ? `${instance.load}%` : '–');
    if (!button) return;
    setText(button, instance.drained ? 'Resume' : 'Drain');
    button.setAttribute('aria-label', `${button.textContent} ${instance.id}`);
  }
  return { element, update };
}
