// For `node --import`: as the process exits, writes the URL of every script that it compiled to descriptor 3, as JSON.
// The inspector sees both ES modules and CommonJS, which a loader hook does not.
import { writeFileSync } from 'node:fs';
import { Session } from 'node:inspector';

const [session, urls] = [new Session(), []];
session.connect();
session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
session.post('Debugger.enable');
process.on('exit', () => {
  session.disconnect();
  writeFileSync(3, JSON.stringify(urls));
});
