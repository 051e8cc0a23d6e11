import { actionButton, call, onAction } from './api.js';
import { $, clockTime, html, setText, syncList, textTable } from './dom.js';

const flood = $('#flood');
let switching = 0;

onAction(flood, 'change', async () => {
  switching++;
  await call(flood.checked ? 'POST' : 'DELETE', 'lab/flood').finally(() => switching--);
});

export async function refreshPhones() {
  const settled = !switching;
  const lab = await call('GET', 'lab');
  if (settled && !switching) flood.checked = lab.flood.on;
  const { accepted, refused } = lab.flood;
  setText($('#phones .summary'), lab.flood.on ? `the crowd: ${accepted} accepted, ${refused} refused` : '');
  syncList($('#phones .phones'), lab.phones, ({ supi }) => supi, (phone) => phoneView(phone, lab.phones.filter((other) => other !== phone)));
  syncList($('#known-subscribers'), lab.phones, ({ supi }) => supi, ({ supi, name }) => ({ element: html('option', { value: supi }, name) }));
}

const showMeters = textTable($('#meters'), [['Meter'], ['State'], ['Last command', 'mono wrap'], ['', 'actions']], ({ name }) => name,
  ({ externalId, session, asleep, commands }) => [externalId, !session ? 'no session' : asleep ? 'asleep' : 'awake', atob(commands?.at(-1) ?? '')],
  ({ name }) => [['Send a reading', 'wake'], ['Sleep', 'sleep']].map(([text, action]) => actionButton(text, () => call('POST', `lab/meters/${name}/${action}`))));

export const refreshMeters = async () => showMeters(await call('GET', 'lab/meters'));

function phoneView({ name, number, ims }, others) {
  const thread = html('ol', { class: 'scroll', tabindex: 0, 'aria-live': 'polite', 'aria-label': `Messages of ${name}` });
  const text = html('input', { name: 'text', required: '', autocomplete: 'off', placeholder: 'Text', 'aria-label': `Text from ${name}` });
  const to = html('select', { name: 'to', 'aria-label': `Recipient of the text from ${name}` }, ...others.map((other) => html('option', { value: other.number }, `to ${other.name}`)));
  const mps = html('input', { name: 'mps', type: 'checkbox' });
  const form = html('form', {}, text, html('button', { class: 'primary' }, 'Send'), html('label', { class: 'check' }, mps, 'MPS priority'), to);
  onAction(form, 'submit', async () => {
    await call('POST', 'lab/texts', { from: number, to: to.value, text: text.value, mps: mps.checked });
    text.value = '';
  });
  const who = html('div', { class: 'who' }, html('strong', {}, name), ' ', html('span', { class: 'muted' }, ims ? `${number} in IMS` : number));
  function update({ texts }) {
    const last = thread.lastElementChild;
    syncList(thread, texts, ({ id }) => id, (message) => textView(message, others));
    if (last !== thread.lastElementChild) thread.scrollTop = thread.scrollHeight;
  }
  return { element: html('div', { class: 'phone', role: 'group', 'aria-label': name, 'data-number': number }, who, thread, form), update };
}

function textView({ sent, peer, text, time, mps }, others) {
  const caption = html('small');
  function update({ state, error }) {
    setText(caption, [others.find(({ number }) => number === peer)?.name ?? peer, clockTime(time), mps && 'MPS', sent && state, error].filter(Boolean).join(' · '));
    caption.className = error ? 'bad' : '';
  }
  return { element: html('li', { class: sent ? 'sent' : 'received' }, html('span', { class: 'bubble' }, text), caption), update };
}
