import Koa from 'koa';
import deflate from 'mod-deflate/koa';

const app = new Koa();
app.use(deflate());
app.use((ctx) => {
  ctx.res.on('close', () => console.log(ctx.state.deflate));
  ctx.body = '<p>Hello from Koa.</p>\n'.repeat(100);
});

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}/`);
});
