export { watchDeletes } from './deletes.js';
export { Random } from './random.js';
export { World } from './world.js';
