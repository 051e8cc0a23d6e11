import { call } from './api.js';
import { $, clockTime, count, html, setText, syncList } from './dom.js';

export async function refreshErrors() {
  const { errors } = await call('GET', 'errors');
  $('#errors .empty').hidden = errors.length > 0;
  $('#errors ol').hidden = errors.length === 0;
  syncList($('#errors ol'), errors, (e) => [e.status, e.cause, e.api, e.operation, e.instance, e.own].join(' '), errorView);
}

function errorView({ status, cause, api, operation, instance, own }) {
  const [when, detail] = [html('span', { class: 'muted push' }), html('div', { class: 'muted' })];
  const element = html('li', {},
    html('div', { class: 'row' },
      html('span', { class: `badge ${status >= 500 ? 'bad' : 'warn'}` }, status), html('strong', {}, cause), html('span', {}, `${api} ${operation}`), when),
    detail);
  function update(error) {
    setText(when, `${error.count > 1 ? `${count(error.count)} times, last ` : ''}${clockTime(error.last)}`);
    setText(detail, [error.detail, own ? instance && `for ${instance}` : instance && `from ${instance}`].filter(Boolean).join(' · '));
  }
  return { element, update };
}
