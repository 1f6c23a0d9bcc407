import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { Uncrate } from '../../packages/client/index.js';
import { abortedAt } from './support.js';

const LARGE = Buffer.alloc(9 * 2 ** 20);

test.each([
  ['its upload is being created', 'create', [], ['create', 'abort']],
  ['its parts are on their way', 'part', ['part'], ['create', 'part', 'abort']],
  ['its upload is being completed', 'complete', ['complete'], ['create', 'part', 'complete', 'abort']],
  ['S3 answers nothing more', 'part', ['part', 'abort'], ['create', 'part', 'abort']],
])('a drop that is aborted while %s aborts its upload before it rejects', async (_, step, unanswered, expected) => {
  expect(await abortedAt(Uncrate, step, LARGE, unanswered)).toEqual(expected);
});

test('a drop that is aborted while its stream is silent aborts its upload before it rejects', async () => {
  const silent = new PassThrough();
  silent.write(LARGE);
  expect(await abortedAt(Uncrate, 'part', silent, [])).toEqual(['create', 'part', 'abort']);
});
