// A hostile name has folders by the ten thousand. Work on it must grow with its length, and not with the square.
import { expect, test } from 'vitest';
import { archiveFoldersOf, hasArchiveName, nameOfContent } from '../../../packages/archive/index.js';
import { cpioOf } from '../../support/fixtures/cpio-ar.js';
import { rar5 } from '../../support/fixtures/rar.js';
import { handMade7z } from '../../support/fixtures/seven-zip.js';
import { buildTar, paxHeader, tarEntry } from '../../support/fixtures/tar.js';
import { extract } from '../../support/reading.js';

/** Linear work takes a fraction of a second, and quadratic work about a minute. */
const MOST_CPU_MILLISECONDS = 5000;
const PACKERS = [
  (name: string) => buildTar(tarEntry('first'), paxHeader({ path: name }), tarEntry('a', 'text')),
  (name: string) => cpioOf({ first: '', [name]: 'text' }, 'newc'),
  (name: string) => rar5({ first: '', [name]: 'text' }),
  (name: string) => handMade7z({ first: 'text', [name]: 'text' }),
];

test.each(['a.zip/', 'é.zip/', './a.gz/', '.gz.gz', 'a.part1'])('a name of %j 70,000 times is cheap', async (unit) => {
  const name = `${unit.repeat(70_000)}last`;
  const archives = PACKERS.map((pack) => pack(name));
  const start = process.cpuUsage();
  for (const archive of archives) {
    const { infos, fault } = await extract(archive, { countsDots: true });
    expect([infos.length, fault]).toEqual([2, undefined]);
  }
  expect([hasArchiveName(name), nameOfContent(name) === name]).toEqual([false, true]);
  expect(archiveFoldersOf(name).length).toBe(unit.endsWith('/') ? 70_000 : 0);
  expect(process.cpuUsage(start).user / 1000).toBeLessThan(MOST_CPU_MILLISECONDS);
});
