import { call, onAction } from './api.js';
import { $, html, setText, syncList } from './dom.js';

const form = $('#contexts form');
const [found, more, empty] = ['.found', '.more', '.empty'].map((part) => $(`#contexts ${part}`));
let search;

export function offerCollections(collections) {
  form.hidden = collections.length === 0;
  if (form.hidden) say('This node embeds no NF, so it holds no contexts.');
  syncList(form.elements.collection, collections, String, (path) => ({ element: html('option', { value: path }, path) }));
}

function say(text) {
  empty.hidden = !text;
  setText(empty, text);
}

async function fetchPage() {
  const { collection, prefix, cursor } = search;
  const page = await call('GET', `contexts/${collection}?${new URLSearchParams({ prefix, cursor, limit: 20 })}`);
  if (!cursor) found.replaceChildren();
  found.append(...page.contexts.map(({ id, value }) =>
    html('details', {}, html('summary', { class: 'mono' }, id), html('pre', {}, JSON.stringify(value, null, 2)))));
  search.cursor = page.next;
  more.hidden = !page.next;
  say(found.childElementCount || page.next ? '' : 'None found.');
}

onAction(form, 'submit', () => {
  search = { collection: form.elements.collection.value, prefix: form.elements.prefix.value.trim(), cursor: '' };
  return fetchPage();
});
onAction(more, 'click', fetchPage);
