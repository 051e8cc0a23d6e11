import { call, download, onAction } from './api.js';
import { $, count, dateTime, duration, factList, html, showNote } from './dom.js';
import { plainDirection } from './outcomes.js';

const form = $('#history form');
const [found, more, empty] = ['.found', '.more', '.empty'].map((part) => $(`#history ${part}`));
let search;

function filters() {
  const given = [...new FormData(form)].filter(([, value]) => value.trim());
  // The form's times are local, and the API's carry their zone.
  return Object.fromEntries(given.map(([name, value]) => [name, form.elements[name].type === 'datetime-local' ? new Date(value).toISOString() : value.trim()]));
}

async function fetchPage() {
  const page = await call('GET', `history?${new URLSearchParams({ ...search, limit: 50 })}`);
  if (!search.cursor) found.replaceChildren();
  found.append(...page.entries.map(entryView));
  search.cursor = page.next;
  more.hidden = !page.next;
  showNote(empty, [
    !found.childElementCount && !page.next && 'Nothing matches.',
    page.dropped && `This node could not write ${count(page.dropped)} of its entries, so some may be missing.`,
    page.unreadable && 'A part of the history could not be read.',
  ].filter(Boolean).join(' '));
}

function startSearch() {
  search = filters();
  return fetchPage();
}

export async function openHistory() {
  const { outcomes } = await call('GET', 'history/outcomes');
  if (form.elements.outcome.length === 1) form.elements.outcome.append(...outcomes.map((outcome) => html('option', {}, outcome)));
  try {
    await startSearch();
  } catch (error) {
    if (error.status !== 404) throw error;
    form.hidden = true;
    showNote(empty, 'This node keeps no history.');
  }
}

onAction(form, 'submit', startSearch);
onAction(more, 'click', fetchPage);
for (const button of form.querySelectorAll('[data-format]')) {
  const { format } = button.dataset;
  onAction(button, 'click', () => download(`history?${new URLSearchParams({ ...filters(), format })}`, `history.${format}`));
}

function entryView(e) {
  const subscriber = e.gpsi?.replace('msisdn-', '+') ?? e.supi;
  const who = e.from || e.to ? [e.from ?? subscriber, e.to ?? subscriber].filter(Boolean).join(' → ') : subscriber;
  const summary = html('summary', {},
    html('time', { class: 'mono muted' }, dateTime(e.time)), html('span', { class: `badge ${e.failed ? 'bad' : 'good'}` }, e.outcome),
    html('strong', {}, `${e.nf} ${e.operation ?? plainDirection(e.direction)}`), html('span', {}, who), e.failed && html('span', { class: 'muted' }, e.explanation));
  return html('details', {}, summary, html('div', { class: 'facts' },
    factList('What happened', Object.entries({ cause: e.cause, meaning: e.explanation, 'what to do': e.advice })),
    factList('Message', Object.entries({
      ID: e.id, SUPI: e.supi, GPSI: e.gpsi, application: e.application, bytes: e.bytes, took: e.seconds && duration(e.seconds), node: e.node, peer: e.peer, text: e.text,
    })),
    factList('Attempts', (e.attempts ?? []).map(({ time, outcome, peer, detail }) => [dateTime(time), [outcome, peer, detail].filter(Boolean).join(' · ')]))));
}
