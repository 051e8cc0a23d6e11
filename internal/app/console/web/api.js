import { $, html, showNote } from './dom.js';

const tokenKey = 'sbiproxy.adminToken';

export const setToken = (token) => sessionStorage.setItem(tokenKey, token);

// request returns a 2xx response, and throws an Error with a status otherwise.
async function request(method, path, body, seconds) {
  const token = sessionStorage.getItem(tokenKey);
  const response = await fetch(`api/${path}`, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(seconds * 1000),
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => null);
  throw Object.assign(new Error(answer?.detail ?? response.statusText), { status: response.status });
}

// call returns the JSON of an answer, or null where it has none.
export async function call(method, path, body) {
  const response = await request(method, path, body, method === 'GET' && !path.startsWith('history?') ? 10 : 60);
  return response.json().catch(() => null);
}

// download saves an answer as a file. A plain link could not carry the token.
export async function download(path, name) {
  const href = URL.createObjectURL(await (await request('GET', path, undefined, 600)).blob());
  html('a', { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// actionButton returns a small button that runs an action.
export function actionButton(text, action) {
  const button = html('button', { class: 'small', type: 'button' }, text);
  onAction(button, 'click', action);
  return button;
}

export const notify = (text) => showNote($('#notice'), text);

// onAction runs what the operator asks for, and shows why it failed.
export function onAction(element, type, action) {
  element.addEventListener(type, async (event) => {
    if (type === 'submit') event.preventDefault();
    notify('');
    try {
      await action();
    } catch (error) {
      notify(error.message);
    }
    document.dispatchEvent(new Event('acted'));
  });
}
