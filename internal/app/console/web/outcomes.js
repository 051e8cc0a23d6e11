import { $, count, createTable, html, setText, syncList } from './dom.js';

const { table, createCells } = createTable($('#outcomes'), [['Where'], ['', 'wrap']]);
const body = table.appendChild(html('tbody'));
const words = { mo: 'from a phone', mt: 'to a phone', smma: 'memory available' };

// plainDirection spells out the abbreviations that the metrics and the history use.
export const plainDirection = (text) => text.replace(/\b(mo|mt|smma)$/, (word) => words[word]);

const toneOf = (outcome) => (/^(accepted|delivered)/.test(outcome) ? 'good' : /^(buffered|stored|repeat|duplicate|replaced|cancelled)/.test(outcome) ? '' : 'bad');

export function showOutcomes(outcomes) {
  table.hidden = outcomes.length === 0;
  $('#outcomes .empty').hidden = outcomes.length > 0;
  syncList(body, [...Map.groupBy(outcomes, ({ of }) => of)], ([of]) => of, ([of]) => {
    const [name, badges] = createCells();
    name.append(plainDirection(of));
    return { element: html('tr', {}, name, badges), update: ([, totals]) => syncList(badges, totals, ({ outcome }) => outcome, badgeView) };
  });
}

function badgeView({ outcome }) {
  const element = html('span', { class: `badge ${toneOf(outcome)}` });
  return { element, update: (total) => setText(element, `${count(total.count)} ${outcome}`) };
}
