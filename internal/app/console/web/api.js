import { $, setText } from './dom.js';

const tokenKey = 'sbiproxy.adminToken';

export const setToken = (token) => sessionStorage.setItem(tokenKey, token);

// call returns the JSON of an answer, and throws an Error with a status otherwise.
export async function call(method, path, body) {
  const token = sessionStorage.getItem(tokenKey);
  const response = await fetch(`api/${path}`, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(method === 'GET' ? 10_000 : 60_000),
  });
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer;
  throw Object.assign(new Error(answer?.detail ?? response.statusText), { status: response.status });
}

export function notify(text) {
  $('#notice').hidden = !text;
  setText($('#notice'), text);
}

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
