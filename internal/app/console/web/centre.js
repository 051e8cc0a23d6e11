import { actionButton, call, onAction } from './api.js';
import { $, count, dateTime, html, setText, syncList, textTable } from './dom.js';

const [filter, more, send] = [$('#queue form'), $('#queue .more'), $('#send form')];
let [recipient, cursor, next] = ['', '', ''];

onAction(filter, 'submit', async () => {
  const typed = filter.elements.recipient.value;
  await call('GET', `smsc/queue?${new URLSearchParams({ recipient: typed, limit: 1 })}`); // a bad number is refused once
  [recipient, cursor] = [typed, ''];
});
onAction(more, 'click', () => (cursor = next));

const showQueue = textTable($('#queue'),
  [['To'], ['From'], ['ID', 'mono'], ['Kind'], ['Priority', 'number'], ['Accepted'], ['Attempts', 'number'], ['Next attempt'], ['Expires'], ['', 'actions']],
  (m) => `${m.recipient} ${m.id}`,
  (m) => [m.recipient, m.application ? `${m.from} (${m.application})` : m.from, m.id, kindOf(m), m.priority, dateTime(m.submitted), m.attempts,
    dateTime([m.retryAt, m.notBefore].find((time) => Date.parse(time) > Date.now())) || 'in turn', dateTime(m.expires)],
  (m) => [
    actionButton('Retry now', () => call('POST', `smsc/queue/${m.recipient}/retry`)),
    actionButton('Cancel', () => call('DELETE', `smsc/queue/${m.recipient}/${encodeURIComponent(m.id)}`)),
  ]);

const kindOf = ({ statusReport, segments }) => (statusReport ? 'status report' : segments > 1 ? `${segments} segments` : 'message');

export async function refreshQueue() {
  const page = await call('GET', `smsc/queue?${new URLSearchParams({ recipient, cursor, limit: 25 })}`);
  next = page.next;
  more.hidden = !next && !cursor;
  setText(more, next ? 'Next page' : 'First page');
  setText($('#queue .summary'), `${count(page.waiting)} in all`);
  showQueue(page.messages);
}

onAction(send, 'submit', async () => {
  setText($('#send p'), '');
  const { id } = await call('POST', 'smsc/messages', Object.fromEntries(new FormData(send)));
  setText($('#send p'), `The centre has accepted message ${id}. History shows what becomes of it.`);
  send.elements.text.value = '';
});

const showApplications = textTable($('#applications'), [['Application'], ['Numbers', 'wrap'], ['Webhook', 'mono wrap'], ['SMPP binds on this node', 'mono wrap']],
  ({ id }) => id, ({ id, numbers, webhook, binds }) => [id, numbers.join(', '), webhook, binds.join(', ')]);

export async function refreshApplications() {
  const { applications } = await call('GET', 'smsc/applications');
  showApplications(applications);
  syncList(send.elements.application, applications, ({ id }) => id, ({ id }) => ({ element: html('option', { value: id }, id) }));
}

const showRegistrations = textTable($('#registrations'), [['Number'], ['Identity', 'mono wrap'], ['Takes SMS'], ['S-CSCF', 'mono wrap'], ['Until']],
  ({ id }) => id, ({ id, value }) => [id, value.identity, value.available ? 'yes' : 'no', value.scscf, dateTime(value.registeredUntil)]);

export async function refreshRegistrations() {
  const page = await call('GET', 'contexts/ip_sm_gw/registrations?limit=50');
  setText($('#registrations .summary'), page.next ? 'the first 50; Contexts has them all' : '');
  showRegistrations(page.contexts);
}
