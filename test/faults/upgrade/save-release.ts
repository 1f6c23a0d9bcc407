// node test/faults/run.mjs test/faults/upgrade/save-release.ts --checkout PATH FOLDER [PATTERN]
// Saves each moment as the handlers of a release leave it, with what that release goes on to make of it.
import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { World } from '../../support/fake-aws/index.js';
import { filesOf } from '../fixtures.js';
import { FEATURE_MOMENTS } from './feature-moments.js';
import { MOMENTS, settingsOf } from './moments.js';
import { capture, decode, digests, encode, filesLeft, restore, uploadsLeft } from './snapshot.js';

const [folder, pattern = ''] = process.argv.slice(2);
assert.ok(folder, 'Name the folder to write to.');
mkdirSync(folder, { recursive: true });

for (const [name, moment] of Object.entries({ ...MOMENTS, ...FEATURE_MOMENTS })) {
  if (!name.match(pattern)) continue;
  const { reach, options, rules = [], later = [], keepsParts = false, restores = false } = moment;
  const settings = settingsOf(moment);
  const world = new World({ ...options, settings, outOfTimeAfter: ['CreateMultipartUpload', 'UploadPart'] });
  world.faults.rules = rules;
  await reach(world);
  await world.run(() => world.lambda.running.size === 0);
  if (name in MOMENTS) assert.equal(world.s3.uploads.size, keepsParts ? 1 : 0, `${name} did not stop where it should`);
  const stored = decode(encode(capture(world, settings, options)));

  const resumed = await restore(stored);
  for (const upload of later) resumed.put(...upload);
  await resumed.run();
  const jobs = resumed.jobs().map((job) => ({ job, manifest: resumed.manifest(job) }));
  const prefix = jobs.at(-1).job.output.prefix ?? '';
  const files = await filesLeft(resumed);
  const wanted = digests([...filesOf(moment.files)].map(([path, bytes]) => [prefix + path, bytes]));
  const ofLastJob = Object.fromEntries(Object.entries(files).filter(([key]) => key.startsWith(prefix)));
  assert.deepEqual(ofLastJob, wanted, `The release itself does not finish ${name}`);

  const file = encode({
    stored,
    later,
    keepsParts,
    restores,
    expected: { jobs, files, uploads: uploadsLeft(resumed) },
  });
  writeFileSync(join(folder, `${name}.br`), file);
  console.log(`${name}: ${file.length} bytes`);
}
