import { describe, expect, test } from 'vitest';
import { SCAN_RESULT_EVENT } from '../../../packages/contract/index.js';
import { World } from '../../support/fake-aws/index.js';
import { tarOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';

const CLEAN = 'NO_THREATS_FOUND';
const zip = zipOf([{ path: 'a', data: 'a' }]);

/** An inbox that GuardDuty scans. With `policy`, it denies any read of what is not tagged clean, as AWS recommends. */
class ScannedWorld extends World {
  constructor({ policy = true, settings, ...options } = {}) {
    super({ ...options, settings: { requiresCleanScan: true, ...settings } });
    const isClean = ({ Key, VersionId }) => {
      const { objects, versions } = this.s3.bucket('inbox');
      const object = VersionId ? versions.get(Key)?.find(({ versionId }) => versionId === VersionId) : objects.get(Key);
      return object?.tags.status === CLEAN;
    };
    this.faults.rules.push(({ operation, input }) => {
      const isRead = /^(Get|Head)Object$/.test(operation) && input.Bucket === 'inbox';
      return policy && isRead && !isClean(input) && 'denied';
    });
  }

  /** Uploads, and gives the steps of that very object's scan. */
  upload(key, bytes, objectKey = key) {
    this.put(key, bytes, { notify: false });
    const object = this.s3.find({ Bucket: 'inbox', Key: key });
    const s3ObjectDetails = { bucketName: 'inbox', objectKey, eTag: JSON.parse(object.etag) };
    const tag = (status = CLEAN) => Object.assign(object.tags, { status });
    const report = (status = CLEAN, more = {}) => {
      const detail = {
        s3ObjectDetails: { ...s3ObjectDetails, versionId: object.versionId ?? null },
        scanResultDetails: { scanResultStatus: status, threats: null, ...more },
      };
      const event = { 'detail-type': SCAN_RESULT_EVENT, time: new Date(this.clock.now).toISOString(), detail };
      const send = () => this.sqs.SendMessage({ QueueUrl: 'intake', MessageBody: JSON.stringify(event) });
      send();
      return send;
    };
    return { tag, report, scan: (status, more) => tag(status) && report(status, more) };
  }

  async endings() {
    await this.run();
    return this.events().map(({ job }) => `${job.source.key} ${job.error?.code ?? job.state}`);
  }

  async start(key) {
    const { body } = await this.api('POST', '/v1/jobs', { key });
    await this.run();
    const job = this.jobs().find(({ id }) => id === body.id);
    return job.error?.code ?? job.state;
  }
}

test.each([
  ['a+b c.zip', 'a+b c.zip'],
  ['a+b c.zip', 'a%2Bb+c.zip'],
])('a clean result extracts %s, named as %s, once however often it comes', async (key, sent) => {
  const world = new ScannedWorld();
  const repeat = world.upload(key, zip, sent).scan();
  await world.run();
  repeat();
  expect(await world.endings()).toEqual([`${key} succeeded`]);
  const { job, files } = world.outcome();
  expect([job.source.size, files.get('a').toString()]).toEqual([zip.length, 'a']);
});

test.each([
  ['THREATS_FOUND', { threats: [{ name: 'Test-File' }] }, 'malware_found', 'THREATS_FOUND: Test-File'],
  ['UNSUPPORTED', { statusReasons: ['PASSWORD_PROTECTED'] }, 'not_scanned', 'UNSUPPORTED: PASSWORD_PROTECTED'],
  ['ACCESS_DENIED', {}, 'not_scanned', 'ACCESS_DENIED'],
  ['FAILED', {}, 'not_scanned', 'FAILED'],
  ['SOMETHING_NEW', {}, 'not_scanned', 'SOMETHING_NEW'],
])('the result %s fails the job, and no byte is read', async (status, more, code, words) => {
  const world = new ScannedWorld();
  world.upload('a.zip', zip).scan(status, more);
  expect(await world.endings()).toEqual([`a.zip ${code}`]);
  const { job } = world.outcome();
  expect([job.error.message, job.source.size]).toEqual([expect.stringContaining(`(${words})`), zip.length]);
  const reads = world.requests.filter(({ operation, input }) => operation === 'GetObject' && input.Bucket === 'inbox');
  expect([reads, world.files().size]).toEqual([[], 0]);
});

test('a result that comes before its tag waits for it, but not for ever', async () => {
  const world = new ScannedWorld();
  const late = world.upload('late.zip', zip);
  late.report();
  world.upload('never.zip', zip).report();
  await world.runFor(20);
  late.tag();
  expect(await world.endings()).toEqual(['late.zip succeeded', 'never.zip access_denied']);
});

test.each([
  [{ policy: false }, 'source_changed', []],
  [{ policy: true }, 'source_changed', []],
  [{ versioned: true }, 'succeeded', ['a']],
])('a clean result is no pass for what has replaced the object: %o', async (options, ending, paths) => {
  const world = new ScannedWorld(options);
  const first = world.upload('a.zip', zip);
  world.upload('a.zip', zipOf([{ path: 'unscanned', data: 'b' }]));
  first.scan();
  expect(await world.endings()).toEqual([`a.zip ${ending}`]);
  expect([...world.files().keys()].map((key) => key.split('/').at(-1))).toEqual(paths);
});

test('a second upload of the same bytes has a job of its own', async () => {
  const world = new ScannedWorld();
  world.upload('a.zip', zip).scan();
  await world.runFor(5);
  world.upload('a.zip', zip).scan();
  expect(await world.endings()).toEqual(['a.zip succeeded', 'a.zip succeeded']);
});

test("a folder placeholder and GuardDuty's own test object start no job", async () => {
  const world = new ScannedWorld();
  for (const key of ['folder/', 'malware-protection-resource-validation-object']) world.upload(key, '').scan();
  expect(await world.endings()).toEqual([]);
});

test('a result that the planner can never record still ends in its event', async () => {
  const world = new ScannedWorld();
  world.faults.rules.push(({ operation, input }) => operation === 'PutItem' && input.Item.status && 'killedBefore');
  world.upload('a.zip', zip).scan('THREATS_FOUND');
  expect(await world.endings()).toEqual(['a.zip malware_found']);
});

describe.each([true, false])("with GuardDuty's bucket policy: %s", (policy) => {
  test('the API starts only what the latest scan of that upload found clean', async () => {
    const world = new ScannedWorld({ policy });
    const { scan } = world.upload('a.zip', zip);
    expect(await world.start('a.zip')).toBe('not_scanned');
    const repeatClean = scan();
    await world.runFor(5);
    expect(await world.start('a.zip')).toBe('succeeded');
    scan('THREATS_FOUND');
    await world.run();
    repeatClean();
    await world.run();
    expect(await world.start('a.zip')).toBe('malware_found');
    world.upload('a.zip', zip);
    expect(await world.start('a.zip')).toBe('not_scanned');
    expect((await world.api('POST', '/v1/jobs', { key: 'absent.zip' })).status).toBe(404);
  });

  const tar = tarOf([{ path: 'a', data: 'a'.repeat(3000) }]);
  describe.each([
    ['a.zip', [zip.subarray(0, 40), zip.subarray(40, 80), zip.subarray(80)]],
    ['a.tar', [tar.subarray(0, 1500), tar.subarray(1500, 3000), tar.subarray(3000)]],
  ])('the split archive %s', (name, pieces) => {
    async function withLastUnscanned() {
      const world = new ScannedWorld({ policy });
      const [first, second, last] = pieces.map((bytes, at) => world.upload(`${name}.00${at + 1}`, bytes));
      first.scan();
      await world.runFor(10);
      second.scan();
      await world.runFor(10);
      expect(world.jobs().map(({ warnings }) => warnings)).toEqual([
        [{ code: 'waiting', message: `Waiting for the malware scan of the volume ${name}.003.` }],
      ]);
      return { world, last };
    }

    test('waits until each volume is clean', async () => {
      const { world, last } = await withLastUnscanned();
      last.scan();
      await world.runFor(10);
      expect(world.outcome().files.size).toBe(1);
      expect(await world.endings()).toEqual([`${name}.001 succeeded`]);
    });

    test('fails with an infected volume', async () => {
      const { world, last } = await withLastUnscanned();
      last.scan('THREATS_FOUND');
      expect((await world.endings()).sort()).toEqual([`${name}.001 malware_found`, `${name}.003 malware_found`]);
      expect(world.outcome(`${name}.001`).job.error.message).toContain(`"${name}.003"`);
      expect(world.files().size).toBe(0);
    });

    test('fails with a volume that is never scanned', async () => {
      const { world } = await withLastUnscanned();
      expect([await world.endings(), world.files().size]).toEqual([[`${name}.001 not_scanned`], 0]);
    });
  });
});
