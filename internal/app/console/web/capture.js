import { call, download, onAction } from './api.js';
import { $, amount, clockTime, count, setText } from './dom.js';

const form = $('#capture form');
const { seconds, showText, stop, download: save, discard } = form.elements;

onAction(form, 'submit', () => call('POST', 'capture', { seconds: Number(seconds.value), showText: showText.checked }));
onAction(stop, 'click', () => call('POST', 'capture/stop'));
onAction(save, 'click', () => download('capture/pcapng', 'capture.pcapng'));
onAction(discard, 'click', () => call('DELETE', 'capture'));

export async function refreshCapture() {
  const { active, started, ends, messages, bytes, full } = await call('GET', 'capture');
  stop.disabled = !active;
  save.disabled = discard.disabled = !started;
  const state = active ? `until ${clockTime(ends)}` : full ? 'full' : 'ended';
  setText($('#capture .summary'), started ? `${state} · ${count(messages)} messages · ${amount(bytes / 1024)} KiB` : 'off');
}
