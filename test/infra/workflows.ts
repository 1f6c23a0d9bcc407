import { Bucket } from 'aws-cdk-lib/aws-s3';
import { describe, expect, it } from 'vitest';
import { ArchivePipeline } from '../../infra/index.js';
import { FUNCTION_NAMES } from '../../packages/contract/index.js';
import { deliveriesOf } from '../e2e/template/provision.js';
import { newStack, synthesise } from './stacks.js';

const LONG = 'x'.repeat(1000);
/** Two rules that S3 allows one at a time. */
const apart = (one, other) => [
  { glob: one, cacheControl: LONG },
  { glob: other, contentDisposition: LONG },
];
const named = (count, value) => Object.fromEntries(Array.from({ length: count }, (_, at) => [`n${at}`, value]));

describe('permissions', () => {
  const ASKED = [
    ['PutObjectTagging', 'output/out/a'],
    ['GetObject', 'output/out/a'],
    ['GetObject', 'state/ledgers/a'],
    ['PutObject', 'state/ledgers/a'],
    ['DeleteObject', 'inbox/in/a'],
    ['DeleteObjectVersion', 'inbox/in/a'],
    ['DeleteObject', 'inbox/elsewhere'],
    ['ListBucketMultipartUploads', 'inbox'],
  ];
  function allowed(props) {
    const stack = synthesise(() => ({ inboxPrefix: 'in/', outputPrefix: 'out/', ...props }));
    return ASKED.flatMap(([action, path]) => {
      const [, bucket, key] = /^(\w+)(.*)/.exec(path);
      const resource = stack.find(`pipeline${bucket}`).arn + key;
      const able = FUNCTION_NAMES.filter((name) => stack.may(`pipeline${name}role`, `s3:${action}`, resource));
      return able.map((name) => `${name} ${action} ${bucket}`);
    });
  }
  const LEDGERS = ['finish GetObject state', 'finish PutObject state'];

  it.each([
    [{ inboxSuffixes: ['.zip'], stripComponents: 1, copyMetadata: true, objectRules: [{ glob: '*', tags: {} }] }, []],
    [{ objectRules: [{ glob: '*', tags: { a: 'b' } }] }, ['extract PutObjectTagging output']],
    [{ skipUnchanged: true }, ['plan GetObject output', 'extract GetObject state', ...LEDGERS]],
    [{ prune: true }, ['finish GetObject output', ...LEDGERS]],
    [
      { deleteSource: true },
      ['finish DeleteObject inbox', 'finish DeleteObjectVersion inbox', 'finish ListBucketMultipartUploads inbox'],
    ],
  ])('come only with their prop: %j', (props, added) => {
    expect(allowed(props).filter((grant) => grant !== 'extract GetObject output')).toEqual(added);
  });
});

it.each(['notification', 'eventbridge'])('filters by suffix at the source, with %s', (inboxEvents) => {
  const stack = synthesise((scope) => {
    const bucket = new Bucket(scope, 'Files');
    const beside = { inboxBucket: bucket, inboxPrefix: 'in/', outputBucket: bucket, outputPrefix: '{dir}{stem}/' };
    return { ...beside, inboxEvents, inboxSuffixes: ['.zip', '.TAR.gz', '.tgz', '.tar.bz2', '.part1.rar'] };
  });
  const [{ NotificationConfiguration: configuration, BucketName: name }] = stack.ofType(
    'Custom::S3BucketNotifications',
  );
  const deliveries = (key) =>
    [...deliveriesOf(stack, configuration, { s3: { bucket: { name }, object: { key } } })].length;
  const archives = ['A.ZiP', 'a.Tar.GZ', 'a.tgz', 'a.tar.BZ2', 'a.z01', 'a.zip.002', 'a.part2.RAR', 'a.r00'];
  expect(archives.filter((key) => deliveries(`in/${key}`) !== 1)).toEqual([]);
  expect(['a.txt', 'a.jpg', 'a.zip.txt', 'a.html'].filter((key) => deliveries(`in/${key}`) > 0)).toEqual([]);
  expect(configuration.QueueConfigurations?.length ?? 0).toBeLessThanOrEqual(74);
  for (const { EventPattern = {} } of stack.ofType('AWS::Events::Rule')) {
    expect(JSON.stringify(EventPattern).length).toBeLessThan(2048 - 63);
  }
  const mayWrite = (key) => stack.may('pipelineextractrole', 's3:PutObject', `arn:aws:s3:::${name}/${key}`);
  expect([mayWrite('in/A/a.txt'), mayWrite('elsewhere')]).toEqual([true, false]);
});

it.each([
  [{ prune: true }, 'outputPrefix must not hold {id} with prune'],
  [{ skipUnchanged: true, outputPrefix: 'a/{id}/' }, 'outputPrefix must not hold {id} with skipUnchanged'],
  [{ deleteSource: 'false' }, 'deleteSource must be true or false; got "false".'],
  [{ stripComponents: -1 }, 'stripComponents must be a whole number from 0 to 512; got -1.'],
  [{ inboxSuffixes: ['*.zip'] }, 'inboxSuffixes must be a list'],
  [{ inboxSuffixes: [''] }, 'inboxSuffixes must be a list'],
  [{ objectRules: [{ cacheControl: 'a' }] }, 'objectRules[0].glob must be a glob'],
  [
    { objectRules: [{ glob: '*', cacheControl: 'a\r\nb: c' }] },
    'objectRules[0].cacheControl must be 1 to 1024 printable',
  ],
  [{ objectRules: [{ glob: '*', storageClass: 'COLD' }] }, 'must be one of STANDARD'],
  [{ objectRules: [{ glob: '*', metadata: { 'Uncrate-Entry': 'a' } }] }, 'to Uncrate'],
  [{ objectRules: [{ glob: '*', metadata: { town: 'Zürich' } }] }, 'printable ASCII'],
  [{ objectRules: [{ glob: '*', tags: { 'aws:a': 'b' } }] }, '"aws:"'],
  [{ objectRules: ['**', 'a'].map((glob) => ({ glob, metadata: { [glob]: 'x'.repeat(1000) } })) }, 'bytes of metadata'],
  [{ objectRules: [{ glob: '*', cacheControl: LONG, contentDisposition: LONG }] }, 'bytes of system metadata'],
  [{ objectRules: apart('**', 'docs/*') }, 'objectRules[1].glob would give its objects 2380 bytes of system metadata'],
  [{ objectRules: apart('*.html', 'index.html') }, 'bytes of system metadata'],
  [{ objectRules: [{ glob: '*', tags: named(4, 'é'.repeat(256)) }] }, 'bytes of headers in one request'],
  [{ objectRules: [{ glob: '*', metadata: named(300, 'a') }] }, 'bytes of headers in one request'],
  [{ objectRules: [{ glob: '*', tags: { region: newStack().region } }] }, 'objectRules must be known at synthesis'],
])('refuses %#', (props, message) => {
  expect(() => new ArchivePipeline(newStack(), 'Pipeline', props)).toThrow(message);
});
