import { expect, test } from 'vitest';
import { World } from '../../../support/fake-aws/index.js';
import { cut } from '../../../support/fixtures/bytes.js';
import { noise } from '../../../support/fixtures/content.js';
import { tarGzOf } from '../../../support/fixtures/tar.js';

const data = noise(5000);
const pieces = cut(tarGzOf({ 'a.bin': data }), 2000);

test.each(['012', '021', '102', '120', '201', '210'])(
  'pieces that arrive in the order %s make one job',
  async (order) => {
    const world = new World();
    for (const number of order) {
      world.put(`x.tar.gz.00${number}`, pieces[number]);
      await world.runFor(2);
    }
    await world.run();
    expect(world.jobs().map(({ source, state }) => [source.key, state])).toEqual([['x.tar.gz.000', 'succeeded']]);
    expect(world.outcome('x.tar.gz.000').files.get('a.bin').equals(data)).toBe(true);
  },
);
