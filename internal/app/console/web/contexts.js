import { call, onAction } from './api.js';
import { $, count, html, showNote } from './dom.js';

const form = $('#contexts form');
const [found, more, empty] = ['.found', '.more', '.empty'].map((part) => $(`#contexts ${part}`));
let search = {};

// openContexts starts with the collection that was last shown, or else the fullest.
export async function openContexts() {
  const { collections } = await call('GET', 'contexts');
  form.hidden = collections.length === 0;
  if (form.hidden) return showNote(empty, 'This node embeds no NF, so it holds no contexts.');
  $('#contexts .kinds').replaceChildren(...collections.map(({ path, count: n }) => {
    const button = html('button', { type: 'button', value: path }, `${path} `, html('strong', {}, count(n)));
    onAction(button, 'click', () => list(path));
    return button;
  }));
  return list(search.collection ?? collections.toSorted((a, b) => b.count - a.count)[0].path);
}

function list(collection) {
  search = { collection, prefix: form.elements.prefix.value.trim(), cursor: '' };
  for (const button of $('#contexts .kinds').children) button.ariaPressed = button.value === collection;
  return fetchPage();
}

// outline gives the first few plain values of a context, to tell it from its neighbours.
function outline(id, value) {
  const plain = Object.entries(value ?? {}).flatMap(([name, v]) => (v && typeof v === 'object' && !Array.isArray(v) ? Object.entries(v) : [[name, v]]));
  return plain.filter(([name, v]) => typeof v === 'string' && v && v !== id && name !== 'etag').slice(0, 3).map(([name, v]) => `${name} ${v}`).join(' · ');
}

async function fetchPage() {
  const { collection, prefix, cursor } = search;
  const page = await call('GET', `contexts/${collection}?${new URLSearchParams({ prefix, cursor, limit: 20 })}`);
  if (!cursor) found.replaceChildren();
  found.append(...page.contexts.map(({ id, value }) =>
    html('details', {}, html('summary', {}, html('span', { class: 'mono' }, id), ' ', html('span', { class: 'muted' }, outline(id, value))),
      html('pre', {}, JSON.stringify(value, null, 2)))));
  search.cursor = page.next;
  more.hidden = !page.next;
  showNote(empty, found.childElementCount || page.next ? '' : 'None found.');
}

onAction(form, 'submit', () => list(search.collection));
onAction(more, 'click', fetchPage);
