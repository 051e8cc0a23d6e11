import { call, notify, onAction, setToken } from './api.js';
import { offerCollections } from './contexts.js';
import { $, setText } from './dom.js';
import { refreshErrors } from './errors.js';
import { refreshLab } from './lab.js';
import { refreshSets } from './sets.js';
import { refreshTrace } from './trace.js';
import { refreshTraffic } from './traffic.js';

function showState(text, tone) {
  setText($('#state'), text);
  $('#state').className = `badge ${tone}`;
}

async function refresh() {
  const status = await call('GET', 'status');
  setText($('#node'), `${status.fqdn} · ${status.apiRoot} · ${status.version}`);
  showState(status.ready ? 'ready' : status.notReady, status.ready ? 'good' : 'warn');
  $('#sign-in').hidden = true;
  $('main').hidden = false;
  $('#lab').hidden = !status.lab;
  offerCollections(status.collections);
  await Promise.all([refreshTraffic(), refreshSets(), refreshErrors(), refreshTrace(), status.lab && refreshLab()]);
}

function showFailure(error) {
  if (error.status === 401) {
    showState('signed out', '');
    $('main').hidden = true;
    if ($('#sign-in').hidden) {
      $('#sign-in').hidden = false;
      $('#sign-in input').focus();
    }
  } else if (error.status) {
    showState('refused', 'bad');
    notify(error.message);
  } else {
    showState('not answering', 'bad');
  }
}

onAction($('#sign-in'), 'submit', async () => {
  const token = $('#sign-in input').value.trim();
  const wrong = new Error('That is not the admin token.');
  if (/[^!-~]/.test(token)) throw wrong; // fetch would throw on every later call
  setToken(token);
  await call('GET', 'status').catch((error) => Promise.reject(error.status === 401 ? wrong : error));
  $('#sign-in').reset();
});

// One refresh at a time: every second, and at once after an action.
let wake;
document.addEventListener('acted', () => wake());
for (;;) {
  const due = new Promise((resolve) => setTimeout((wake = resolve), 1000));
  if (!document.hidden) await refresh().catch(showFailure);
  await due;
}
