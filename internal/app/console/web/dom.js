// Everything is built from elements and text nodes, so that a peer's text
// never becomes markup. The Content-Security-Policy forbids the other way.

export const $ = (selector, within = document) => within.querySelector(selector);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

// setText leaves unchanged text alone, and so the reader's selection too.
export function setText(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

// showNote shows an element with a text, or hides it where there is none.
export function showNote(element, text) {
  element.hidden = !text;
  setText(element, text);
}

const views = new WeakMap();

// syncList shows one view for each item. A view, {element, update}, lasts as
// long as its key, so that focus and open details survive a refresh.
export function syncList(parent, items, keyOf, createView) {
  const before = views.get(parent) ?? new Map();
  const after = new Map(items.map((item) => [keyOf(item), before.get(keyOf(item)) ?? createView(item)]));
  for (const [key, view] of before) if (!after.has(key)) view.element.remove();
  let following = null;
  for (const item of items.toReversed()) {
    const { element, update } = after.get(keyOf(item));
    update?.(item);
    if (element.parentNode !== parent || element.nextSibling !== following) parent.insertBefore(element, following);
    following = element;
  }
  views.set(parent, after);
}

// createTable gives a section's table its head. A column is [title, class].
export function createTable(section, columns) {
  const table = $('table', section);
  table.append(html('thead', {}, html('tr', {}, ...columns.map(([title, kind = '']) => html('th', { class: kind }, title)))));
  // On a narrow screen a row becomes a block, and each cell shows its label.
  return { table, createCells: () => columns.map(([title, kind = '']) => html('td', { class: kind, 'data-label': title })) };
}

// textTable returns a function that shows items as rows of texts. Buttons, if given, fill the last cell.
export function textTable(section, columns, keyOf, textsOf, buttonsOf) {
  const { table, createCells } = createTable(section, columns);
  const body = table.appendChild(html('tbody'));
  return (items) => {
    table.hidden = items.length === 0;
    $('.empty', section)?.toggleAttribute('hidden', items.length > 0);
    syncList(body, items, keyOf, (item) => {
      const cells = createCells();
      if (buttonsOf) cells.at(-1).append(...buttonsOf(item));
      return { element: html('tr', {}, ...cells), update: (latest) => textsOf(latest).forEach((text, i) => setText(cells[i], text || text === 0 ? text : '–')) };
    });
  };
}

// factList returns a titled list of the [name, value] pairs that have a value.
export function factList(title, pairs) {
  const known = pairs.filter(([, value]) => value !== undefined && value !== '');
  return known.length > 0 && html('div', {}, html('h3', {}, title),
    html('dl', {}, ...known.flatMap(([name, value]) => [html('dt', {}, name), html('dd', {}, String(value))])));
}

export const count = (n) => n.toLocaleString('en');

// dateTime leaves out the date where that is today.
export function dateTime(time) {
  if (!time) return '';
  const date = new Date(time).toLocaleDateString([], { month: 'short', day: 'numeric' });
  return new Date(time).toDateString() === new Date().toDateString() ? clockTime(time) : `${date} ${clockTime(time)}`;
}

export const clockTime = (time) => new Date(time).toLocaleTimeString([], { hour12: false });

const digits = new Intl.NumberFormat('en', { maximumSignificantDigits: 3, notation: 'compact' });
export const amount = (n) => digits.format(n);

export function duration(seconds) {
  if (seconds < 0.001) return `${Math.round(seconds * 1e6)} µs`;
  return seconds < 1 ? `${amount(seconds * 1000)} ms` : `${amount(seconds)} s`;
}
