import { call, notify, onAction, setToken } from './api.js';
import { refreshCapture } from './capture.js';
import { refreshApplications, refreshQueue, refreshRegistrations } from './centre.js';
import { openContexts } from './contexts.js';
import { $, setText } from './dom.js';
import { refreshErrors } from './errors.js';
import { openHistory } from './history.js';
import { refreshMeters, refreshPhones } from './lab.js';
import { refreshSets } from './sets.js';
import { refreshTrace } from './trace.js';
import { refreshTraffic } from './traffic.js';

// For each section: whether the node has it, and what runs as its page opens or every second.
const sections = {
  traffic: { refresh: refreshTraffic },
  sets: { refresh: refreshSets },
  errors: { refresh: refreshErrors },
  queue: { exists: (status) => status.centre, refresh: refreshQueue },
  send: { exists: (status) => status.centre },
  applications: { exists: (status) => status.centre, refresh: refreshApplications },
  registrations: { exists: (status) => status.collections.includes('ip_sm_gw/registrations'), refresh: refreshRegistrations },
  history: { open: openHistory },
  phones: { exists: (status) => status.lab, refresh: refreshPhones },
  meters: { exists: (status) => status.lab, refresh: refreshMeters },
  trace: { refresh: refreshTrace },
  capture: { refresh: refreshCapture },
  contexts: { open: openContexts },
};

let shownPage;

// showPage shows the sections of the page that the URL names, and returns them.
function showPage(status) {
  const all = [...document.querySelectorAll('section')];
  const present = all.filter(({ id }) => sections[id]?.exists?.(status) ?? true);
  const offered = (page) => (page === 'lab' ? status.lab : present.some(({ dataset }) => dataset.pages === page || page === 'overview'));
  const page = offered(location.hash.slice(1)) ? location.hash.slice(1) : 'overview';
  for (const link of document.querySelectorAll('nav a')) {
    link.hidden = !offered(link.hash.slice(1));
    link.ariaCurrent = link.hash === `#${page}` ? 'page' : null;
  }
  for (const section of all) section.hidden = !present.includes(section) || !section.dataset.pages.split(' ').includes(page);
  const opened = page !== shownPage;
  shownPage = page;
  return { opened, shown: all.filter(({ hidden }) => !hidden).map(({ id }) => sections[id] ?? {}) };
}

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
  const { opened, shown } = showPage(status);
  await Promise.all(shown.flatMap(({ open, refresh }) => [opened && open?.(status), refresh?.()]));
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
addEventListener('hashchange', () => {
  notify('');
  wake();
});
for (;;) {
  const due = new Promise((resolve) => setTimeout((wake = resolve), 1000));
  if (!document.hidden) await refresh().catch(showFailure);
  await due;
}
