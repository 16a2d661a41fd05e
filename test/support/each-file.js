import { afterAll } from 'vitest';
import { stopSharedServer } from './databases.js';

afterAll(stopSharedServer);
